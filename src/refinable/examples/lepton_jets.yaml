# The rate of top pairs with one lepton: the model of IRIS-HEP's Analysis Grand Challenge, on made-up
# events. For real files, replace each `generate` by `files`, and give the whole cross sections.
luminosity: 3.378 # 1/fb
pois: [mu]
bounds: {mu: [0, 10]}

processor: refinable.examples.lepton_jets:LeptonJets
events: coffea

processes:
  ttbar:
    generate: &generator
      function: refinable.examples.lepton_jets_generator:generate
      events: 30000
      options: {hadronic_top: true}
    cross_section: 40 # pb, of what the generator writes
    signal_strength: mu
  w_jets:
    generate: {<<: *generator, options: {b_jets: 0.2, light_jets: 3, hardness: 0.8}}
    cross_section: 30
  s_channel:
    generate: {<<: *generator, options: {b_jets: 2, light_jets: 2}}
    cross_section: 0.3
  t_channel:
    generate: {<<: *generator, options: {light_jets: 2.5}}
    cross_section: 4
  top_w:
    generate: {<<: *generator, options: {hadronic_top: true, b_jets: 0}}
    cross_section: 3

nuisances:
  matrix_element:
    kind: sample
    samples:
      ttbar:
        generate: {<<: *generator, options: {hadronic_top: true, hardness: 1.05}}
  shower:
    kind: sample
    samples:
      ttbar:
        generate: {<<: *generator, options: {hadronic_top: true, resolution: 0.13}}
  ttbar_scale:
    kind: sample
    samples:
      ttbar:
        up:
          generate: {<<: *generator, options: {hadronic_top: true, light_jets: 0.9}}
        down:
          generate: {<<: *generator, options: {hadronic_top: true, light_jets: 1.15}}
  jet_scale:
    kind: calibration
    function: refinable.examples.lepton_jets:scale_jets
    options: {size: 0.03}
    points: [1]
  jet_resolution:
    kind: calibration
    function: refinable.examples.lepton_jets:smear_jets
    options: {size: 0.05}
    points: [1]
  # One for each of the four leading jets.
  tag0: {kind: weights, points: {tag0Up: 1, tag0Down: -1}}
  tag1: {kind: weights, points: {tag1Up: 1, tag1Down: -1}}
  tag2: {kind: weights, points: {tag2Up: 1, tag2Down: -1}}
  tag3: {kind: weights, points: {tag3Up: 1, tag3Down: -1}}
  w_jets_scale: {kind: normalisation, processes: [w_jets], up: 0.025, down: -0.025}
  lumi: {kind: luminosity, up: 0.03, down: -0.03}

regions:
  one_tag:
    where: {tags: [1, 2], ht: [150, 590]}
    bins: {ht: [150, 190, 230, 270, 310, 350, 390, 430, 470, 510, 550, 590]}
  two_tags:
    where: {tags: [2, null], m_top: [110, 550]}
    bins: {m_top: [110, 150, 190, 230, 270, 310, 350, 390, 430, 470, 510, 550]}
