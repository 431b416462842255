# For NSFNET: mplste lab nsfnet --apply examples/lsps.yaml
lsps:
  - {name: voice, from: s1, to: s14, bandwidth: 5M, match: {dscp: 46}, protection: path, setup_priority: 0}
  - {name: office, from: s2, to: s10, profile: "40M 08:00-18:00, 5M otherwise"}
  - {name: backup, from: s2, to: s10, profile: "80M 22:00-06:00", match: {protocol: tcp, dst_port: 873}}
