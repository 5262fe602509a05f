sensitivity:
  replicates: 2
  scenarios:
    as_assumed: {replicates: 0}
    strong_curve: {replicates: 0}
    low_noise: {replicates: 0}
    high_noise: {replicates: 0}
    wrong_graph: {methods: [oracle]}
    scanner_noise: {methods: [extended, oracle]}
    skewed: {methods: [regionwise]}
    growing_spread: {replicates: 0}
    drift: {replicates: 0}
    not_car: {replicates: 0}
