"""What every shipped bundle must meet, and the choice of those whose data allows commercial use."""

import pytest

from traj_predictor.api import Predictor
from traj_predictor.core.errors import InputError
from traj_predictor.datasets import credits
from traj_predictor.pipeline import setup
from traj_predictor.pipeline.settings import load_settings
from traj_predictor.runtime.bundle import CARD, MANIFEST, SHIPPED, open_bundle
from traj_predictor.training._licences import licence_lines

FOLDERS = sorted(path.parent for path in SHIPPED.rglob(MANIFEST))
CREDITS = {each.terms: each for each in vars(credits).values() if isinstance(each, credits.Credit)}


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_shipped_bundle_is_small_and_its_card_credits_all_its_data(folder):
    assert sum(path.stat().st_size for path in folder.iterdir()) < 10_000_000
    card = (folder / CARD).read_text("utf-8")
    used = [CREDITS[terms] for terms in open_bundle(folder).data_licence.split(", ")]
    assert [credit.name for credit in used if f"{credit.name} ({credit.licence}" not in card] == []
    assert all(credit.commercial for credit in used) or not folder.name.endswith("-open")


def test_a_card_says_what_the_licences_allow_and_what_is_unsure():
    assert "(CC BY-SA 3.0 with lanes under ODbL; only reported; share-alike)" in credits.NGSIM.sentence
    allowed, reported, alike, last = licence_lines(
        [credits.MUNICH, credits.THOR, credits.NGSIM], complete=True
    )
    assert "allows commercial use" in allowed and "no legal assurance" in last
    assert reported.startswith("Only reported: THÖR, NGSIM.") and alike.startswith("Share-alike: NGSIM.")
    for used, complete in (([credits.MUNICH, credits.SIND], True), ([credits.MUNICH], False)):
        assert allowed not in licence_lines(used, complete=complete)
    assert "non-commercial use only:** SinD." in licence_lines([credits.SIND], complete=True)[0]


def test_models_open_replaces_the_default_bundles_and_no_other():
    names = setup.model_names(load_settings(overrides={"models": "Open"}))
    assert list(names.values()) == ["iaptp", "social-stage-open", "frm-open", "gre-open"]
    names = setup.model_names(load_settings(overrides={"models": "open", "agent.model": "kalman"}))
    assert (names["agent.model"], names["agent.vehicle_model"]) == ("kalman", "frm-open")


def test_an_absent_open_bundle_is_named_and_never_replaced_by_the_default(monkeypatch):
    monkeypatch.setattr(setup, "shipped_names", lambda: ["frm"])
    with pytest.raises(InputError, match="models is `open`, but the bundle 'frm-open' is not installed"):
        setup.open_model("frm", load_settings(overrides={"models": "open"}))


def test_the_api_predicts_with_the_open_bundles():
    predictor = Predictor(settings={"models": "open", "box.model": "kalman"})
    for time in (0.0, 0.4, 0.8, 1.2):
        paths = predictor.predict(
            time, ids=[1, 2], labels=["person", "car"], positions=[[time, 9], [8 * time, 0]]
        )
    assert paths.models == ["social-stage-open", "frm-open"]
