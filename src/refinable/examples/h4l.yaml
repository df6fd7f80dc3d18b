# H → ZZ → 2e2μ in CMS's open data of 2012, from Matteo Malucchi's skims of it.
# The background Z+X has no sample, so mu and the significance come out too high. Do not quote
# them as a measurement: docs/h4l.md says what is missing.
luminosity: 11.58 # 1/fb
pois: [mu]

# If there is a folder data/, the files are read from it and nothing is downloaded.
local_copies:
  https://raw.githubusercontent.com/matteomalucchi/HiggsToFourLeptons-8tev/5e43296259e666a508c2bacdeb9c5704784fcbb6/skim_data: data

processor: refinable.events:TableProcessor
processor_options:
  features:
    [Higgs_mass, Higgs_pt, Z1_mass, Z1_pt, Z2_mass, Z2_pt, theta_star, theta1, theta2, Phi, Phi1]
  cuts: {Higgs_mass: [70, 180]}

processes:
  higgs:
    files:
      - https://raw.githubusercontent.com/matteomalucchi/HiggsToFourLeptons-8tev/5e43296259e666a508c2bacdeb9c5704784fcbb6/skim_data/SMHiggsToZZTo4LTwoMuonsTwoElectronsSkim.root
    cross_section: 0.0065 # pb
    sum_of_weights: 75.27 # `Weight` is the expected count, so before the skim it summed to σ·L
    signal_strength: mu
  zz:
    files:
      - https://raw.githubusercontent.com/matteomalucchi/HiggsToFourLeptons-8tev/5e43296259e666a508c2bacdeb9c5704784fcbb6/skim_data/ZZTo2e2muTwoMuonsTwoElectronsSkim.root
    cross_section: 0.24948
    sum_of_weights: 2888.9784

nuisances:
  lumi: {kind: luminosity, uncertainty: 0.026}
  zz_norm: {kind: normalisation, processes: [zz], uncertainty: 0.1}

data:
  blind: false
  observed:
    samples: # one for each trigger stream
      electrons:
        files:
          - https://raw.githubusercontent.com/matteomalucchi/HiggsToFourLeptons-8tev/5e43296259e666a508c2bacdeb9c5704784fcbb6/skim_data/Run2012B_DoubleElectronTwoMuonsTwoElectronsSkim.root
          - https://raw.githubusercontent.com/matteomalucchi/HiggsToFourLeptons-8tev/5e43296259e666a508c2bacdeb9c5704784fcbb6/skim_data/Run2012C_DoubleElectronTwoMuonsTwoElectronsSkim.root
      muons:
        files:
          - https://raw.githubusercontent.com/matteomalucchi/HiggsToFourLeptons-8tev/5e43296259e666a508c2bacdeb9c5704784fcbb6/skim_data/Run2012B_DoubleMuParkedTwoMuonsTwoElectronsSkim.root
          - https://raw.githubusercontent.com/matteomalucchi/HiggsToFourLeptons-8tev/5e43296259e666a508c2bacdeb9c5704784fcbb6/skim_data/Run2012C_DoubleMuParkedTwoMuonsTwoElectronsSkim.root
    duplicates: drop # an event that fired both triggers is in both streams

compare_binned:
  Higgs_mass: [70, 100, 110, 118, 121, 124, 127, 130, 140, 180]

figures:
  title: CMS open data
  energy: 8
  labels: {mu: $\mu$, Higgs_mass: '$m_{4\ell}$', Higgs_pt: '$p_T^{4\ell}$'}
  units: {Higgs_mass: GeV, Higgs_pt: GeV, Z1_mass: GeV, Z1_pt: GeV, Z2_mass: GeV, Z2_pt: GeV}
