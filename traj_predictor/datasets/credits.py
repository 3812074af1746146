"""Who made each public data set, and on what terms."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Credit:
    """One line of a model card."""

    name: str
    licence: str
    makers: str


JAAD = Credit("JAAD", "MIT", "A. Rasouli, I. Kotseruba and J. K. Tsotsos, ICCV Workshops 2017")
JAAD_CLIPS = Credit("JAAD videos", "CC BY 4.0", JAAD.makers)
PIE = Credit("PIE", "MIT", "A. Rasouli, I. Kotseruba, T. Kunic and J. K. Tsotsos, ICCV 2019")
