# Predicted occupancy as a layer of Nav2's local costmap: merge this into your Nav2 parameters.
# Never add it to the global costmap, which a static layer resizes to the grid.
local_costmap:
  local_costmap:
    ros__parameters:
      rolling_window: true
      # Nav2's stock layers, with ours before the inflation. If yours differ, list yours.
      plugins: [voxel_layer, prediction_layer, inflation_layer]
      use_maximum: true           # else the grid's free cells erase real obstacles
      trinary_costmap: false      # else all below the threshold is free
      lethal_cost_threshold: 100  # percent; lower it to forbid likely cells outright
      prediction_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /predictions/occupancy
        map_subscribe_transient_local: true
