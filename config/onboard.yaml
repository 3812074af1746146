# Parameters for onboard.launch.py (params_file:=) and for `traj-predictor replay --params`.
# The settings that are changed most, at their defaults but for heatmap.rate. docs/settings.md lists all.
/**:
  ros__parameters:
    backend: auto
    sync: stamp
    models: default               # open: the bundles whose data allows commercial use
    box:
      model: iaptp
    agent:
      model: social-stage
      vehicle_model: frm
    heatmap:
      model: gre
      rate: 10.0                  # Hz; 0 takes every frame
      grid_span: 2.0              # s that the occupancy grid looks ahead
    camera:
      rectified: false            # true if the tracker runs on image_rect
      position: [0.0, 0.0, 0.0]   # m in base_link; used only if TF does not place the camera
      rotation: [0.0, 0.0, 0.0]   # roll, pitch, yaw in rad, from looking ahead
    frames:
      fixed: [map, odom, world]
      ground_height: 0.0          # m in base_link
    labels:
      # Your tracker's names for a class. This is COCO as YOLO counts it, in which 0 is a person.
      pedestrian: [person, ped, person_sitting, "0"]
