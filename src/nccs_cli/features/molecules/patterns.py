"""The groups that the second featuriser counts, as SMARTS.

They are kept here because RDKit's own change between releases. Each starts at its rarest atom and
few are recursive, which makes them quick to match.
"""

_BASIC_AMINE = "NX3;+0;!$(N~[!C]);!$(NC=,#*)"

# Donor, acceptor, aromatic, halogen, base and acid: the atom types of the pharmacophore counts.
ROLES = (
    "[#7,#8,#16;!H0]",
    "[#8,#7X1,#7X2,#16X1,#16X2]",
    "a",
    "[F,Cl,Br,I]",
    f"[{_BASIC_AMINE}]",
    "[OH][C,S,P]=O",
)

PATTERNS = {
    # Size and shape. None depends on which rings of a cage RDKit chooses to list.
    "chain_bonds": "[!D1]-!@[!D1]",
    "aromatic_atoms": "a",
    "aliphatic_ring_atoms": "[A;!x0]",
    "aliphatic_ring_heteroatoms": "[A;!#6;!x0]",
    "ring_fusion_atoms": "[x3,x4]",
    "small_ring_atoms": "[r3,r4]",
    "five_ring_atoms": "[r5]",
    "large_ring_atoms": "[!x0;!r3;!r4;!r5;!r6]",
    "biaryl_bonds": "a-!@a",
    "methyls": "[CH3]",
    "quaternary_carbons": "[CD4]",
    "alkyl_chains": "[CH2;x0][CH2;x0][C;H2,H3;x0]",
    "alkenes": "C=C",
    "triple_bonds": "*#*",
    "benzylic_carbons": "[CX4;!H0]a",
    "aryl_methyls": "[CH3]a",
    # Acids and bases.
    "carboxylic_acids": "[O;H1,-]C=O",
    "aromatic_acids": "[O;H1,-]C(=O)a",
    "sulfur_or_phosphorus_acids": "[S,P](=O)[O;H1,-]",
    "acidic_nitrogens": "[$([NH](S(=O)=O)[c,$(C=O)]),$([NH](C=O)C=O),$([nH]1nnnc1),$([nH]1nncn1)]",
    "basic_amines": f"[{_BASIC_AMINE}]",
    "basic_amines_with_hydrogen": f"[!H0;{_BASIC_AMINE}]",
    "amidines": "[NX2]=C[NX3]",
    "aminopyridines": "[NX3]c:[nX2]",
    "quaternary_nitrogens": "[#7;+;H0;!$(*[O-])]",
    # Oxygen.
    "hydroxyls": "[OH]",
    "alcohols": "[OH][CX4]",
    "primary_or_secondary_alcohols": "[OH][CX4;!H0]",
    "phenols": "[OH]c",
    "ethers": "[OD2]([#6])[#6]",
    "methoxys": "[OD2][CH3]",
    "carbonyls": "O=C",
    "ring_carbonyls": "O=[#6;!x0]",
    "ketones_or_aldehydes": "O=[C;$(C([#6])[#6]),$([CH][#6])]",
    "esters": "O=C([#6])[OD2]",
    # Nitrogen.
    "primary_nitrogens": "[#7H2]",
    "secondary_nitrogens": "[#7H1]",
    "tertiary_nitrogens": "[#7H0]",
    "aromatic_nitrogens": "n",
    "aromatic_nitrogens_with_hydrogen": "[nH]",
    "pyridine_like_nitrogens": "[nX2]",
    "anilines": "[NX3]c",
    "primary_anilines": "[NH2]c",
    "n_methyls": "N[CH3]",
    "n_alkyl_rings": "[NX3;!x0]-!@[CX4]",
    "amides": "O=CN",
    "primary_amides": "O=C[NH2]",
    "tertiary_amides": "O=C[NX3H0]",
    "ureas_or_carbamates": "O=C(N)[N,O]",
    "nitriles": "N#C",
    "imines": "[NX2]=C",
    "nitro_groups": "[N+](=O)[O-]",
    "nitrogen_oxygen_bonds": "[#8]~[#7]",
    "nitrogen_nitrogen_bonds": "[#7]~[#7]",
    # Other elements.
    "fluorines": "F",
    "heavier_halogens": "[Cl,Br,I]",
    "halogens": "[F,Cl,Br,I]",
    "alkyl_halides": "[F,Cl,Br,I][CX4]",
    "divalent_sulfurs": "[SX2,SX1]",
    "sulfonyls": "S(=O)=O",
    "sulfonamides": "S(=O)(=O)N",
    "aromatic_sulfurs": "s",
    "aromatic_oxygens": "o",
    # Rings.
    "benzenes": "c1ccccc1",
    "open_para_positions": "[#7,#8]-c1[cH][cH][cH]cc1",
    "pyridines": "n1ccccc1",
    "imidazoles": "n1cncc1",
    "piperidines": "N1CCCCC1",
    "piperazines": "N1CCNCC1",
    "morpholines": "O1CCNCC1",
}
