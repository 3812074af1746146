/**:
  ros__parameters:
    agent:
      model: social-stage
      step: 0.4
      vehicle_model: frm
    autoware:
      horizon: 2.0
      output: always
    box:
      model: iaptp
    heatmap:
      grid_resolution: 1.0
      model: gre
      rate: 2.0
