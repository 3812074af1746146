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

    @property
    def terms(self) -> str:
        """For a bundle's record, in which a comma separates the data sets."""
        return f"{self.name}: {self.licence}{' (only reported)' * self.reported}"

    @property
    def sentence(self) -> str:
        """For a model card."""
        remarks = ["; only reported" * self.reported, "; share-alike" * self.share_alike]
        return f"{self.name} ({self.licence}{''.join(remarks)}), by {self.makers}."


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
TAF_BW = Credit(
    "TAF-BW",
    "non-commercial CC BY-NC-SA 4.0 for scientific research only",
    "Zipfl, Fleck, Zofka and Zöllner, ITSC 2020; FZI",
    share_alike=True,
)
MUNICH = Credit("Munich cyclists", "MIT", "H. Kaths, Environment and Planning B, 2023", commercial=True)
HANNOVER = Credit("Hannover campus", "MIT", "Cheng, Li and Sester, IEEE IV 2019", commercial=True)
MADRAS = Credit("MADRAS", "MIT", "Dufour et al., Scientific Data, 2025", commercial=True)
THOR = Credit("THÖR", "CC BY 4.0", "Rudenko et al., RA-L 2020", commercial=True, reported=True)
THOR_MAGNI = Credit("THÖR-MAGNI", "CC BY 4.0", "Schreiter et al., IJRR 2024", commercial=True, reported=True)
JUELICH = Credit(
    "Jülich corridors",
    "CC BY 4.0",
    "Forschungszentrum Jülich, Pedestrian Dynamics Data Archive, doi:10.34735/ped.da",
    commercial=True,
    reported=True,
)
NGSIM = Credit(
    "NGSIM",
    "CC BY-SA 3.0 with lanes under ODbL",
    "the US Federal Highway Administration, 2005; cut and mapped by Althoff, Koschi and Manzinger for "
    "CommonRoad, IEEE IV 2017, with data of OpenStreetMap's contributors",
    commercial=True,
    reported=True,
    share_alike=True,
)
DLR_UT = Credit(
    "DLR Urban Traffic",
    "non-commercial CC BY-NC-SA 4.0 with lanes under EPL-2.0",
    "Schicktanz et al., German Aerospace Center, doi:10.5281/zenodo.11396371; lanes from Eclipse SUMO",
    reported=True,
    share_alike=True,
)
DLR_HT = Credit(
    "DLR Highway Traffic",
    "non-commercial CC BY-NC-SA 4.0",
    "the German Aerospace Center, Institute of Transportation Systems",
    reported=True,
    share_alike=True,
)
SIND = Credit("SinD", "CC0 altered to non-commercial", "Xu et al., ITSC 2022")
SIMULATED = Credit("Simulated scenes", "Apache-2.0", "this package's simulators", commercial=True)
