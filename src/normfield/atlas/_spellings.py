"""How studies and tools spell FreeSurfer's measures and structures.

Keys are in lower case and without punctuation.
"""

SIDES = {"lh": "lh", "l": "lh", "left": "lh", "rh": "rh", "r": "rh", "right": "rh"}

MEASURES = {
    **dict.fromkeys(["thickness", "thickavg", "thick", "thck", "thk", "ct"], "thickness"),
    **dict.fromkeys(["area", "surfavg", "surfarea", "surf"], "area"),
    **dict.fromkeys(["volume", "grayvol", "gmvol", "vol", "volumemm3"], "volume"),
    **dict.fromkeys(["thicknessstd", "thickstd", "thckstd"], "thicknessstd"),
    **{name: name for name in ["meancurv", "gauscurv", "foldind", "curvind"]},
}

# The subcortical names of ENIGMA, the HCP, SynthSeg and older versions of FreeSurfer.
SUBCORTICAL = {
    "thalamusproper": "Thalamus",
    "thal": "Thalamus",
    "caud": "Caudate",
    "put": "Putamen",
    "pal": "Pallidum",
    "hippo": "Hippocampus",
    "amyg": "Amygdala",
    "accumb": "Accumbens-area",
    "accumbens": "Accumbens-area",
    "ventdc": "VentralDC",
    "latvent": "Lateral-Ventricle",
    "inferiorlateralventricle": "Inf-Lat-Vent",
    "cerebellumcort": "Cerebellum-Cortex",
    "cerebellumwm": "Cerebellum-White-Matter",
    "3rdvent": "3rd-Ventricle",
    "4thvent": "4th-Ventricle",
}

# The ABCD study's codes for each Desikan-Killiany region: in releases up to 5, and from 6 on.
_ABCD_CORTEX = {
    "bankssts": ("bankssts", "bstmps"),
    "caudalanteriorcingulate": ("cdacate", "cac"),
    "caudalmiddlefrontal": ("cdmdfr", "cmfrt"),
    "cuneus": ("cuneus", "cn"),
    "entorhinal": ("ehinal", "er"),
    "fusiform": ("fusiform", "ff"),
    "inferiorparietal": ("ifpl", "iprt"),
    "inferiortemporal": ("iftm", "itmp"),
    "isthmuscingulate": ("ihcate", "ic"),
    "lateraloccipital": ("locc", "locc"),
    "lateralorbitofrontal": ("lobfr", "lobfrt"),
    "lingual": ("lingual", "lg"),
    "medialorbitofrontal": ("mobfr", "mobfrt"),
    "middletemporal": ("mdtm", "mtmp"),
    "parahippocampal": ("parahpal", "ph"),
    "paracentral": ("paracn", "pactr"),
    "parsopercularis": ("parsopc", "pop"),
    "parsorbitalis": ("parsobis", "pob"),
    "parstriangularis": ("parstgris", "ptg"),
    "pericalcarine": ("pericc", "pcc"),
    "postcentral": ("postcn", "poctr"),
    "posteriorcingulate": ("ptcate", "pcg"),
    "precentral": ("precn", "prctr"),
    "precuneus": ("pc", "prcn"),
    "rostralanteriorcingulate": ("rracate", "rac"),
    "rostralmiddlefrontal": ("rrmdfr", "rmfrt"),
    "superiorfrontal": ("sufr", "sfrt"),
    "superiorparietal": ("supl", "sprt"),
    "superiortemporal": ("sutm", "stmp"),
    "supramarginal": ("sm", "sm"),
    "frontalpole": ("frpole", "pfrt"),
    "temporalpole": ("tmpole", "ptmp"),
    "transversetemporal": ("trvtm", "ttmp"),
    "insula": ("insula", "ins"),
}

# By the word that names the parcellation in an ABCD column.
ABCD = {
    "cdk": {codes[0]: name for name, codes in _ABCD_CORTEX.items()},
    "dsk": {codes[1]: name for name, codes in _ABCD_CORTEX.items()},
    "scs": {
        "ltventricle": "Lateral-Ventricle",
        "inflatvent": "Inf-Lat-Vent",
        "crbwmatter": "Cerebellum-White-Matter",
        "crbcortex": "Cerebellum-Cortex",
        "tp": "Thalamus",
        "caudate": "Caudate",
        "putamen": "Putamen",
        "pallidum": "Pallidum",
        "hpus": "Hippocampus",
        "amygdala": "Amygdala",
        "aa": "Accumbens-area",
        "vedc": "VentralDC",
        "3rdventricle": "3rd-Ventricle",
        "4thventricle": "4th-Ventricle",
        "bstem": "Brain-Stem",
        "ccps": "CC_Posterior",
        "ccmidps": "CC_Mid_Posterior",
        "ccct": "CC_Central",
        "ccmidat": "CC_Mid_Anterior",
        "ccat": "CC_Anterior",
    },
}
