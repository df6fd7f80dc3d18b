# A toy analysis whose truth is known in closed form (refinable.examples.toy).
luminosity: 10 # 1/fb
pois: [c1, c2]

processor: refinable.events:TableProcessor
processor_options:
  features: [energy, cosine, rapidity]

processes:
  signal:
    generate:
      function: refinable.examples.toy:generate
      events: 60000
      suffix: .parquet
      options: {smeft: true}
    cross_section: 0.4 # pb
    smeft: true
  background:
    generate:
      function: refinable.examples.toy:generate
      events: 20000
      suffix: .parquet
      options: {mean_energy: 0.7, mean_rapidity: 1.0}
    cross_section: 0.1

nuisances:
  scale:
    kind: weights
    points: {scale_up: 1, scale_down: -1}
  energy_scale:
    kind: calibration
    processes: [signal]
    function: refinable.examples.toy:shift_energy
    options: {size: 0.02}
    points: [-1, 1]
  lumi:
    kind: luminosity
    uncertainty: 0.02
  background_norm:
    kind: normalisation
    processes: [background]
    uncertainty: 0.2
  # A refinement to try: uncomment it, and see with `refinable status` what would run.
  # tilt:
  #   kind: weights
  #   points: {tilt_up: 1, tilt_down: -1}

# The same analysis in four bins, to show what the unbinned one gains.
compare_binned:
  energy: [0, 1, 5]
  cosine: [-1, 0, 1]

figures:
  title: Toy analysis
  labels: {c1: $c_1$, c2: $c_2$, energy: $E$, cosine: $\cos\theta$, rapidity: $y$}

scans:
  c1_c2:
    pois: [c1, c2]
    curves: [profiled, frozen, binned]
