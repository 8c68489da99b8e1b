"""The trusted part of the filter: one kind of certificate, its check, and its next command.

A certificate is a chain of legs that feedback flies in a tube, and a terminal set at its end.
Only this folder writes one. Other code proposes each piece, and the piece is added only if its
premises hold:

    legs.begin, add_command, add_leg     the reference, and the thrust that flying it takes
    terminal.end_in_...                  hover, plane, escape or drift
    check.check                          the clearance. Only this makes a certificate ``proved``
    drift.time_clear                     for how long a path with no feedback keeps the standoff
    flying.follows                       whether it is the certificate of a given command
    flying.holds, advance                whether the state is where it promised; its next command

docs/theory/guarantee.md has the proof, and the symbols.
"""
