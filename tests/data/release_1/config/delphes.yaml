# Dileptonic ttbar on MadGraph + Pythia + Delphes samples, which go in data/.
luminosity: 137 # 1/fb
pois: [ctGRe, ctGIm, cQj18, cQj38, ctj8]

processor: refinable.tt2l:Processor

processes:
  ttbar:
    files: [data/ttbar_skim_*.root]
    # The HepMC header gives the order of the weights, the banner what they mean.
    header: [data/ttbar_weights.hepmc, data/ttbar_banner.txt]
    cross_section: 1.2939 # pb
    sum_of_weights: 100000 # before the skim, over all four files
    smeft: true
  drell_yan:
    files: [data/drell_yan.root]
    header: [data/drell_yan_weights.hepmc]
    cross_section: 0.013619

nuisances:
  scale:
    kind: weights
    processes: [ttbar]
    points: scales
  jes:
    kind: calibration
    processes: [ttbar]
    correction: corrections/jes.json
  shower:
    kind: sample
    samples:
      ttbar:
        files: [data/ttbar_alt_shower_skim.root]
        sum_of_weights: 25000
  lumi:
    kind: luminosity
    uncertainty: 0.05
  ttbar_norm:
    kind: normalisation
    processes: [ttbar]
    uncertainty: 0.15
  drell_yan_norm:
    kind: normalisation
    processes: [drell_yan]
    uncertainty: 0.3

scans:
  ctGRe_ctGIm:
    pois: [ctGRe, ctGIm]
    curves: [profiled, frozen]
