# The risk stage with stock Nav2, on Humble or Jazzy. See docs/risk.md.
#   ros2 launch traj_predictor onboard.launch.py objects:=/tracks plan:=/plan params_file:=THIS_FILE
# Nav2 takes the two sections below ours: add the first to your parameters, and replace yours by the second.
/**/risk_predictor:
  ros__parameters:
    risk:
      radius: 0.22                # m: the costmap's robot_radius; or footprint: [x, y, x, y, ...]
      speed: 0.26                 # m/s: the controller's top speed, and never more
      horizon: 3.0                # s
      unknown_speed: 0.1          # m/s, while the risk is unknown
      plan_timeout: 0.0           # s; set it only if your behaviour tree replans at a fixed rate
      grid_size: 6.0              # m: at least the costmap's width
      grid_resolution: 0.1        # m
/**/heatmap_predictor:
  ros__parameters:
    heatmap:
      rate: 10.0                  # Hz

controller_server:
  ros__parameters:
    speed_limit_topic: /predictions/speed_limit
    progress_checker:
      movement_time_allowance: 30.0  # s; with the stock 10, waiting for a group to pass can abort the goal

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_base_frame: base_link
      robot_radius: 0.22
      update_frequency: 10.0
      publish_frequency: 2.0
      rolling_window: true        # else the static layer resizes the costmap to the grid
      width: 5
      height: 5
      resolution: 0.05
      use_maximum: true           # else the grid's free cells erase real obstacles
      trinary_costmap: false      # else all below the threshold is free
      lethal_cost_threshold: 100  # percent; lower it to forbid likely cells outright
      plugins: [obstacle_layer, risk_layer, inflation_layer]
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        observation_sources: scan
        scan:
          topic: /scan
          data_type: LaserScan
          marking: true
          clearing: true
          max_obstacle_height: 2.0  # m; the default of 0 drops every point
      risk_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /predictions/risk_grid
        map_subscribe_transient_local: true
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.55
        cost_scaling_factor: 3.0
