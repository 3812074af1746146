"""What a model card says about the licences of its data."""

from collections.abc import Sequence

from traj_predictor.datasets.credits import Credit


def licence_lines(credits: Sequence[Credit], *, complete: bool) -> list[str]:
    """`complete`: the weights have seen nothing but these sets, so no bag and no earlier bundle."""
    remarks = {
        "**For research or other non-commercial use only:** {}.": lambda each: not each.commercial,
        "Only reported: {}. No licence text came with the copy that was used, so check the terms with the "
        "publisher.": lambda each: each.reported,
        "Share-alike: {}. Whether such a condition reaches a trained model is unsettled.": (
            lambda each: each.share_alike
        ),
    }
    named = {words: [each.name for each in credits if applies(each)] for words, applies in remarks.items()}
    lines = [words.format(", ".join(names)) for words, names in named.items() if names]
    if not complete:
        lines.append("The terms of the bags and of any bundle that it started from are under Data.")
    elif all(each.commercial for each in credits):
        lines.insert(0, "Every licence under Data allows commercial use.")
    return [*lines, "These are the terms as we found them, and no legal assurance."]
