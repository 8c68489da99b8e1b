"""Reading, writing and replaying rosbags, with no ROS."""
