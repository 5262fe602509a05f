import pandas as pd

from normfield.report.studies._planner import draw
from tests.studies.running import normative


def test_the_smallest_design_is_the_first_from_which_the_power_holds():
    grid = {"subjects.reference": [10, 20, 40, 80], "visits": [1, 2]}
    section = normative({"extended": {}}, {"plan": {"grid": grid}}, name="planner").section
    power = pd.DataFrame({"scenario": list(section["scenarios"]), "method": "extended"})
    power = power.assign(metric="power", pattern="localized", magnitude="mild", mcse=0.01)
    power["estimate"] = [0.1, 0.81, 0.2, 0.79, 0.3, 0.85, 0.4, 0.9]
    detection = pd.concat([power, power.assign(metric="auroc")], ignore_index=True)
    drawn = draw({"config": section, "summary": power[:0], "detection": detection})
    assert drawn["smallest"].to_numpy().tolist() == [
        ["localized mild", "visits 1", "not reached by 80", "0.400 (0.010)"],
        ["localized mild", "visits 2", "40", "0.850 (0.010)"],
    ]
    curve = drawn["curves"].axes[0].lines[0]
    assert curve.get_xydata().tolist() == [[10, 0.1], [20, 0.2], [40, 0.3], [80, 0.4]]
