# Higgs production by vector boson fusion, from MadGraph LHE files with SMEFTsim weights in data/.
luminosity: 138 # 1/fb
pois: [cHW, cHWB, cHB, cHDD, cHbox]

processor: refinable.examples.vbf:Processor

processes:
  vbf:
    files:
      - data/smeftsim_VBFH-1.lhe.gz
      - data/smeftsim_VBFH-2.lhe.gz
      - data/smeftsim_VBFH-3.lhe.gz
      - data/smeftsim_VBFH-4.lhe.gz
    cross_section: 0.00758865 # pb: the files' 3.343 times the branching ratio to two photons
    smeft: true

nuisances:
  lumi:
    kind: luminosity
    uncertainty: 0.016
  vbf_norm:
    kind: normalisation
    processes: [vbf]
    uncertainty: 0.03

# Nine bins, to show what the unbinned analysis gains.
compare_binned:
  pt_1: [30, 100, 200, 7000]
  delta_phi: [0, 1, 2, 3.1416]

scans:
  cHW_cHWB:
    pois: [cHW, cHWB]
    other_pois: fixed
    curves: [profiled, binned]
