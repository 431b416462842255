# Two customers with the same addresses, on a ring: sudo mplste lab examples/vpns.yaml
# The lab puts a host at each site: red1, red2, blue1, blue2 and blue3.
links:
  - {a: s1, b: s2, capacity: 100M}
  - {a: s2, b: s3, capacity: 100M}
  - {a: s3, b: s4, capacity: 100M}
  - {a: s4, b: s1, capacity: 100M}

vpns:
  red:
    sites:
      - {switch: s1, port: 5, prefixes: 192.168.1.0/24, gateway: 192.168.1.254}
      - {switch: s3, port: 5, prefixes: 192.168.2.0/24, gateway: 192.168.2.254}
    bandwidth: 30M
    classes:
      - {name: voice, dscp: ef, max_hops: 2, max_share: 30%}
    demands:
      - {from: s1, to: s3, bandwidth: 5M, class: voice}
      - {from: s3, to: s1, bandwidth: 5M, class: voice}

  blue:
    sites:
      - {switch: s1, port: 6, vlan: 100, prefixes: 192.168.1.0/24}
      - {switch: s3, port: 6, vlan: 200, prefixes: 192.168.2.0/24}
      - {switch: s3, port: 6, vlan: 300, prefixes: 192.168.3.0/24}
    bandwidth: 40M
