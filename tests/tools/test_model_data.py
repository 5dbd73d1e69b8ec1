from tools.model_data import people, with_baselines, write_rows


def listed(data, name, subjects):
    (data / name).mkdir()
    rows = [
        {"path": "a.edf", "subject": each, "session": "1", "label": "open"} for each in subjects
    ]
    write_rows(data / name / "manifest.csv", rows)


def names(data, name, aside):
    return {row["subject"] for row in people(data, name, aside=aside)}


def test_a_person_is_kept_aside_in_every_set_or_task_that_they_appear_in(tmp_path):
    listed(tmp_path, "eyes", ["S1", "S2", "S3", "S4", "S5"])
    listed(tmp_path, "eyes-task", ["S2", "S3", "S4"])
    listed(tmp_path, "muse-awake", ["n170-1", "n170-2", "p300-2", "p300-10"])
    assert names(tmp_path, "eyes", True) == names(tmp_path, "eyes-task", True) == {"S4"}
    assert names(tmp_path, "eyes", False) == {"S1", "S2", "S3", "S5"}
    assert names(tmp_path, "muse-awake", True) == {"n170-2", "p300-2"}


def test_a_baseline_comes_from_the_first_open_eyes_of_a_session():
    rows = [
        {"subject": "a", "session": "1", "label": label, "start": start, "end": end}
        for label, start, end in [("closed", "0", "9"), ("open", "10", "90"), ("open", "90", "99")]
    ]
    assert [(row["label"], row["start"], row["end"]) for row in with_baselines(rows)] == [
        ("closed", "0", "9"),
        ("baseline", "10", "30"),
        ("open", "30", "90"),
        ("open", "90", "99"),
    ]
