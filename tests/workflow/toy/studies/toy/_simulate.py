def simulate(scenario, seeds):
    sample = seeds.stream("sample").normal(scenario["centre"], scenario["sd"], scenario["n"])
    return {"replicate": seeds.replicate, "sample": sample, "centre": scenario["centre"]}
