# What one tick of the safety filter did. SI units. A figure that is not known is NaN.

uint8 OK=0
uint8 WARN=1
uint8 ERROR=2

# The tick's time, which cmd_safe carries too, and the body-fixed frame.
std_msgs/Header header

uint8 level

# pass, saturated, filtered, braking, recovery, inside, waiting, dead_reckoning, lost or error.
string mode

# Whether the guarantee covers this command.
bool certified

# Everything that is wrong, in words. Empty if nothing is.
string fault

# Distance to the surface, negative inside the body.
float64 clearance

# Margin that is left outside the standoff after braking.
float64 barrier

# Indices of the plates that limited the command.
uint32[] plates

# Size of the change to the nominal force.
float64 change

float64 state_age
float64 command_age

# Wall time that the tick took.
float64 step_time

# Header stamps of the inputs that the tick used. Zero where there is none yet.
builtin_interfaces/Time state_stamp
builtin_interfaces/Time command_stamp

float64 mass

# Counts since the node was configured.
uint64 dropped_states
uint64 dropped_commands
