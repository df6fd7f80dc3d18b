# The Drell-Yan rate from dimuon events in two years of CMS NanoAOD. The files go in data/.
# They are public test files of a few events, and those of 2018 stand in for 2022's corrections.
pois: [mu]

processor: refinable.examples.nanoaod:Dimuon
processor_options: {triggers: [IsoMu24]}
events: coffea

processes:
  drell_yan:
    cross_section: 6077.22 # pb; the sum of weights before the skim is in the Runs tree
    signal_strength: mu
    branches: &branches [Muon, Jet, MET, Pileup, HLT_IsoMu24]
  ttbar:
    files: [data/nano_tt_v12.root]
    cross_section: 0.01 # pb; not the real one, so that it is small beside the few Drell-Yan events
    branches: *branches
    metadata: {triggers: []} # this file has no muon triggers

nuisances:
  pileup:
    kind: pileup
    correction: data/UL18_puWeights.json.gz
  muon_id:
    kind: lepton_sf
    apply: true
    correction: data/UL18_muon_Z.json.gz
    options:
      electron: null
      muon: NUM_TightID_DEN_TrackerMuons
      inputs: {year: 2018_UL}
      central: sf
      up: systup
      down: systdown
  jes:
    kind: calibration
    correction: data/UL18_jet_jerc.json.gz
    sources: [Absolute]
    points: [-1, 1]
    options:
      name: "Summer19UL18_V5_MC_Regrouped_{source}_AK4PFchs"
      in_met: pt * (1 - muonSubtrFactor) > 15 and chEmEF + neEmEF < 0.9

channels:
  y2018:
    luminosity: 59.8 # 1/fb
    processor_options: {golden_json: golden_2018.json}
    processes:
      drell_yan: {files: [data/nano_dy.root]}
    nuisances:
      lumi_2018: {kind: luminosity, uncertainty: 0.025}
    data:
      observed: {files: [data/nano_dimuon.root]} # opened once you write `data: {blind: false}`
  y2022:
    luminosity: 26.7
    processor_options: {golden_json: golden_2022.json}
    processes:
      drell_yan: {files: [data/nano_dy_rntuple.root], sum_of_weights: 1.516669e10} # no Runs tree
    nuisances:
      lumi_2022: {kind: luminosity, uncertainty: 0.014}
      pileup: {parameters: [pileup_2022]} # a parameter of its own
