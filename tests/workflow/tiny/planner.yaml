planner:
  replicates: 2
  scenarios:
    plan: {grid: {subjects.reference: [30], visits: [1, 2]}}
