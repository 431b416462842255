graph [
  label "Triangle"
  node [
    id 0
    label "Zürich"
    Latitude 47.37
    Longitude 8.54
  ]
  node [
    id 1
    label "NO"
    Latitude 59.91
    Longitude 10.75
  ]
  node [
    id 2
    label "7"
    Latitude 48.86
    Longitude 2.35
  ]
  node [
    id 3
    label "Rome"
    Latitude 41.9
    Longitude 12.5
  ]
  edge [ source 0 target 1 LinkSpeedRaw 2500000000.0 ]
  edge [ source 1 target 2 LinkSpeedRaw 155520000.0 ]
  edge [ source 2 target 0 LinkSpeedRaw 1000000000.0 ]
  edge [ source 0 target 3 LinkSpeedRaw 10000000000.0 ]
]
