# Parameters for autoware.launch.py. docs/settings.md lists all of them.
/**:
  ros__parameters:
    autoware:
      output: always   # so that a missing or outdated autoware_perception_msgs is refused at start-up
      step: 0.5        # s between a path's poses
      horizon: 10.0    # s
      vehicle_horizon: 15.0
      cyclist_horizon: 15.0
    heatmap:
      rate: 10.0       # Hz, with stages:=agent,heatmap
