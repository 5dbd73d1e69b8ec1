import dataclasses
import re

import matplotlib as mpl
import numpy as np
import pytest

from tests.support.browser import chromium
from tests.support.studies import only_as_recorded
from tests.trainer.report.names import CAP, LABELS, PEOPLE, file_name
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.manifest import Manifest
from wakeband_trainer.evaluation.assessment import assess
from wakeband_trainer.evaluation.road_test import CONDITIONS
from wakeband_trainer.report.page import render_report
from wakeband_trainer.training.presets import make_recipe
from wakeband_trainer.training.study import prepare_study
from wakeband_trainer.training.train import train


@pytest.fixture(scope="module")
def html(training, points):
    return render_report(training, points)


@pytest.fixture(scope="module")
def pages(html):
    """Two pages of a phone's size, of which the first shows the report."""
    with chromium() as browser:
        context = browser.new_context(viewport={"width": 360, "height": 700})
        page, spare = context.new_page(), context.new_page()
        page.set_content(html)
        yield page, spare


@pytest.fixture
def page(pages):
    """The report. Tests share it, so they only read it."""
    return pages[0]


@pytest.fixture
def spare(pages):
    return pages[1]


def cells(page, table):
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))"
    return page.locator(f"#{table} tbody tr").evaluate_all(script)


def with_scores(training, **changes):
    bundle = dataclasses.replace(training.bundle, scores={**training.bundle.scores, **changes})
    return dataclasses.replace(training, bundle=bundle)


def test_users_text_stays_text(page):
    assert page.locator("script, img").count() == 0
    assert [row[0] for row in cells(page, "confusion")] == list(LABELS)
    assert {row[0] for row in cells(page, "people")} == set(PEOPLE)
    assert LABELS[1] in page.inner_text("#verdict")
    assert file_name(0) in page.inner_text("#timelines")
    alts = page.locator("#timelines svg").evaluate_all("all => all.map(svg => svg.ariaLabel)")
    assert sum(LABELS[1] in alt for alt in alts) == len(PEOPLE)


def test_controls_and_undecodable_bytes_are_spelt_out(training):
    html = render_report(with_scores(training, warnings=["a\x00b\u202ec\udcff"]), [])
    assert rb"a\x00b\u202ec\udcff" in html.encode()


def test_it_needs_no_other_file_and_names_no_folder(html, training):
    targets = re.findall(r'(?:href="|src="|url\()([^")]*)', html)
    ids = re.findall(r' id="([^"]*)"', html)
    assert len(ids) == len(set(ids))
    assert targets
    assert set(targets) <= {f"#{name}" for name in ids}
    assert str(training.study.manifest.path.parent) not in html


def test_it_fits_a_phone_and_every_picture_has_words(page):
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("svg").count() == page.locator("svg[role=img][aria-label]").count() > 0


def test_the_figures_are_the_bundles(page, training):
    scores = training.bundle.scores
    assert f"{scores['balanced_accuracy']:.2f}" in page.inner_text(".tiles")
    counts = [[int(cell.split()[1]) for cell in row[1:]] for row in cells(page, "confusion")]
    assert counts == scores["confusion_matrix"]
    assert cells(page, "labels") == [
        [name, *(f"{own[key]:.2f}" for key in ("sensitivity", "specificity", "f1"))]
        for name, own in scores["labels"].items()
    ]
    assert [row[:2] for row in cells(page, "fallback-use")] == [
        [name, f"{own['share_in_fallback']:.1%}"] for name, own in scores["labels"].items()
    ]
    assert {row[0]: row[2] for row in cells(page, "people")} == {
        name: f"{own['balanced_accuracy']:.2f}" for name, own in scores["people"].items()
    }


def test_the_selection_is_the_bundles(page, training):
    bundle = training.bundle
    assert set(page.locator(".head .chosen text").all_text_contents()) == set(bundle.channels)
    assert page.locator(".head g").count() == len(training.study.table.electrodes)
    assert {
        electrode: [band for band, mark in zip(bundle.signal.bands, marks, strict=True) if mark]
        for electrode, *marks, _ in cells(page, "mask")
    } == bundle.band_mask
    tallies = {row[0]: row[2] for row in cells(page, "feature-folds") if "✓" in row[0]}
    assert tallies == {
        f"{name} ✓": f"{count} of 3" for name, count in bundle.training["chosen_in_folds"].items()
    }


def test_warnings_follow_the_verdict(page, training):
    shown = page.locator("#verdict + #warnings li").all_text_contents()
    assert shown == training.bundle.scores["warnings"] != []
    assert "no medical or certified safety device" in page.inner_text("#verdict")


def test_the_shuffled_score_is_marked_and_the_loss_is_not_called_accuracy(page, training):
    honest, leaky, *_ = cells(page, "overall")
    assert "LEAKY" in leaky[0]
    assert honest[2].startswith(f"{training.bundle.scores['balanced_accuracy']:.2f}")
    drawn = page.text_content("#convergence svg").lower()
    assert "loss" in drawn
    assert "accuracy" not in drawn


def test_the_front_marks_its_points(page, spare, points, training):
    *rows, everything = [row[0] for row in cells(page, "models")]
    assert everything == "All features"
    assert [("on the front" in row, "exported" in row) for row in rows] == [
        (point.on_front, point.bundle is training.bundle) for point in points
    ]
    spare.set_content(render_report(training, []))
    assert len(cells(spare, "models")) == 2
    assert "--front FOLDER" in spare.inner_text("#front")


def test_a_training_without_any_score_still_has_a_report(spare, training):
    played = training.validation.streams()
    nothing, never = played.probabilities * np.nan, np.zeros_like(played.alerting)
    blind = dataclasses.replace(
        played, probabilities=nothing, smoothed=nothing, alerting=never, watching=never
    )
    streams = {name: [blind] for name in CONDITIONS}
    validation = dataclasses.replace(training.validation, conditions=streams)
    table, units = training.study.table, training.split.units
    scores = assess(table, training.bundle.channels, streams, units, 6)
    blank = {"balanced_accuracy": None, "balanced_accuracy_interval": None}
    empty = dataclasses.replace(
        with_scores(
            training, **scores, all_features=training.bundle.scores["all_features"] | blank
        ),
        validation=validation,
        history=[],
    )
    spare.set_content(render_report(empty, []))
    assert "Do not rely" in spare.inner_text("#verdict")
    assert not re.search(r"\b(None|nan)\b", spare.inner_text("main"))
    assert all("100%" in row[2] for row in cells(spare, "dropped-people"))
    assert spare.locator("#timelines path.unclassified").count() == 6


def test_it_is_the_same_whatever_matplotlibs_settings(html, training, points):
    with mpl.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        assert render_report(training, points) == html


def test_a_large_study_keeps_every_score_on_a_small_page(spare):
    rng, people = np.random.default_rng(0), [f"person {index}" for index in range(32)]
    common = {"rate": 128, "channels": CAP}
    rows = [
        {"recording": rng.normal(0, 10, (64, 384)), "subject": name, "label": label, **common}
        for name in people
        for label in ("rest", "load")
    ]
    recipe = make_recipe(search="none", classifier="logistic", features="bands", robustness="off")
    study = prepare_study(Manifest.from_recordings(rows), recipe, Executor())
    with only_as_recorded():
        html = render_report(train(study, recipe, Executor()), [])
    spare.set_content(html)
    assert len(html) < 200_000
    assert spare.evaluate("document.documentElement.scrollWidth") == 360
    assert sorted(spare.locator(".by-person bdi").all_text_contents()) == sorted(people)
    assert f"Not shown: {320 - len(cells(spare, 'feature-folds'))} more features" in html
