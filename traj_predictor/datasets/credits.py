"""Who made each public data set, and on what terms."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Credit:
    """One line of a model card."""

    name: str
    licence: str
    makers: str
    commercial: bool = False  # the licence allows commercial use
    reported: bool = False  # no text came with the copy: this is the licence as others report it
    share_alike: bool = False


JAAD = Credit(
    "JAAD", "MIT", "A. Rasouli, I. Kotseruba and J. K. Tsotsos, ICCV Workshops 2017", commercial=True
)
JAAD_CLIPS = Credit("JAAD videos", "CC BY 4.0", JAAD.makers, commercial=True)
PIE = Credit("PIE", "MIT", "A. Rasouli, I. Kotseruba, T. Kunic and J. K. Tsotsos, ICCV 2019", commercial=True)
ETH = Credit("ETH", "research use", "S. Pellegrini, A. Ess, K. Schindler and L. Van Gool, ICCV 2009")
UCY = Credit("UCY", "research use", "A. Lerner, Y. Chrysanthou and D. Lischinski, Eurographics 2007")
SDD = Credit(
    "Stanford Drone Dataset",
    "non-commercial CC BY-NC-SA 3.0",
    "A. Robicquet, A. Sadeghian, A. Alahi and S. Savarese, ECCV 2016",
    share_alike=True,
)
KITTI = Credit(
    "KITTI",
    "non-commercial CC BY-NC-SA 3.0",
    "A. Geiger, P. Lenz and R. Urtasun, CVPR 2012",
    share_alike=True,
)
ARGOVERSE = Credit(
    "Argoverse 1",
    "non-commercial CC BY-NC-SA 4.0",
    "M.-F. Chang et al., CVPR 2019; Argo AI",
    share_alike=True,
)
ARGOVERSE_2 = Credit(
    "Argoverse 2", ARGOVERSE.licence, "B. Wilson et al., NeurIPS 2021; Argo AI", share_alike=True
)
PETS09 = Credit(
    "PETS 2009",
    "non-commercial CC BY-NC-SA 3.0",
    "J. Ferryman and A. Shahrokni, University of Reading, 2009; boxes by A. Milan for MOTChallenge",
    share_alike=True,
)
