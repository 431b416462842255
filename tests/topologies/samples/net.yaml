version: 1
nodes:
  Zürich: {lat: 47.37, lon: 8.54}
  NO: {lat: 59.91, lon: 10.75}
  7: {lat: 48.86, lon: 2.35}
  Rome: {lat: 41.9, lon: 12.5}
links:
  - {a: Zürich, b: NO, capacity: 2.5G, metric: 10, delay: 1.5ms, srlgs: [duct-7], colors: [gold]}
  - {a: NO, b: 7, capacity: 155.52M}
  - a: 7
    b: Zürich
    capacity: 1000
  - {a: Zürich, b: Rome, capacity: 10G, a_port: 4, b_port: 7}
hosts:
  h1: {node: Rome, ip: 10.0.0.1}
demands:
  - {from: Zürich, to: NO, bandwidth: 12.5M}
  - {from: NO, to: Zürich, bandwidth: 1500}
  - {from: 7, to: Rome, bandwidth: 250k}
