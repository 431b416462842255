links:
  - {a: s1, b: s2, capacity: 100M, delay: 1ms, colors: [gold], srlgs: [duct]}
  - {a: s2, b: s3, capacity: 100M, delay: 1ms, colors: [gold]}
  - {a: s3, b: s4, capacity: 100M, delay: 1ms, colors: [tin]}
  - {a: s4, b: s1, capacity: 100M, delay: 1ms}
  - {a: s1, b: s3, capacity: 100M, delay: 9ms, metric: 3}
  - {a: s2, b: s4, capacity: 100M}
  - {a: s4, b: s5, capacity: 100M}
  - {a: s1, b: s6, capacity: 100M}
