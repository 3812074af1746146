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
    labels:
      classes:
        forklift:
          model: frm
          size:
          - 2.5
          - 1.2
          - 2.1
    risk:
      radius: 1.5
      speed: 4.5
