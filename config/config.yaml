# The ttbar dilepton study of section 7 of the paper, on the built-in leading-order generator.
# README.md beside this file explains every key; paper.yaml raises it to the paper's size.
luminosity: 137 # 1/fb
pois: [ctGRe, ctGIm, cQj18, cQj38, ctj8]

processor: refinable.tt2l:Processor

processes:
  ttbar:
    generate:
      function: refinable.tt2l:generate
      files: 2
      events: 60000
      options: {skim: true, tail_mass: 1000} # GeV; more events beyond it, of lower weight
    fiducial_cross_section: 0.31 # pb after the selection, as the paper normalises it
    smeft: true
  drell_yan:
    generate:
      function: refinable.tt2l:generate
      events: 60000
      options: {skim: true, process: drell_yan}
    cross_section: 0.00139 # pb, of the events that the generator stores

nuisances:
  scale:
    kind: weights
    points: scales
  shower:
    kind: sample
    samples:
      ttbar:
        generate:
          function: refinable.tt2l:generate
          files: 2
          events: 60000
          options: {skim: true, tail_mass: 1000, shower_alpha_s: 0.118, smeft_weights: false}
        relative_cross_section: 0.930 # the generator stores 0.1509 pb, and 0.1623 of the nominal
  # The files in corrections/ are illustrative: of realistic size, and nobody's measurement.
  jes:
    kind: calibration
    processes: [ttbar]
    correction: corrections/jes.json
    degree: 2 # the rate gains more from +1σ than it loses from −1σ
  btag_heavy:
    kind: btag
    processes: [ttbar]
    flavours: heavy
    correction: corrections/btag.json
  btag_light:
    kind: btag
    processes: [ttbar]
    flavours: light
    correction: corrections/btag.json
  lepton:
    kind: lepton_sf
    processes: [ttbar]
    correction: corrections/lepton.json
  lumi:
    kind: luminosity
    uncertainty: 0.05
  ttbar_norm:
    kind: normalisation
    processes: [ttbar]
    uncertainty: 0.15

figures:
  energy: 13 # TeV
  labels:
    ctGRe: $C_{tG}^{\mathrm{Re}}$
    ctGIm: $C_{tG}^{\mathrm{Im}}$
    cQj18: $C_{Qj}^{(1,8)}$
    cQj38: $C_{Qj}^{(3,8)}$
    ctj8: $C_{tj}^{(8)}$
    ttbar: $t\bar{t}$
    drell_yan: Drell–Yan
    m_ttbar: $m(t\bar{t})$
    pt_ttbar: $p_T(t\bar{t})$
    pt_top: $p_T(t)$
    pt_antitop: $p_T(\bar{t})$
    m_ll: $m(\ell\ell)$
    pt_ll: $p_T(\ell\ell)$
    eta_top: $\eta(t)$
    eta_antitop: $\eta(\bar{t})$
    delta_eta_ttbar: $\Delta\eta(t\bar{t})$
    delta_abs_eta_ttbar: $\Delta|\eta|(t\bar{t})$
    delta_eta_ll: $\Delta\eta(\ell\ell)$
    delta_abs_eta_ll: $\Delta|\eta|(\ell\ell)$
    delta_phi_ll: $\Delta\phi(\ell\ell)$
    cos_phi_lab: $\cos\varphi_{\mathrm{lab}}$
    xi_nn: $\xi_{nn}$
    xi_rr: $\xi_{rr}$
    xi_kk: $\xi_{kk}$
    xi_nr_plus: $\xi_{nr}^{+}$
    xi_nr_minus: $\xi_{nr}^{-}$
    xi_rk_plus: $\xi_{rk}^{+}$
    xi_rk_minus: $\xi_{rk}^{-}$
    xi_nk_plus: $\xi_{nk}^{+}$
    xi_nk_minus: $\xi_{nk}^{-}$
    xi_rstar_k: $\xi_{r^{*}k}$
    xi_k_rstar: $\xi_{kr^{*}}$
    xi_k_kstar: $\xi_{kk^{*}}$
  units: {m_ttbar: GeV, pt_ttbar: GeV, pt_top: GeV, pt_antitop: GeV, m_ll: GeV, pt_ll: GeV}

feature_plots:
  kinematics: [m_*, pt_*, eta_*, delta_*, cos_*]
  spin: [xi_*]

scans:
  ctGRe_ctGIm: {pois: [ctGRe, ctGIm], curves: [profiled, frozen], points: 15}
  ctGRe_cQj18: {pois: [ctGRe, cQj18], curves: [profiled, frozen], points: 15}
  ctGRe_cQj38: {pois: [ctGRe, cQj38], curves: [profiled, frozen], points: 15}
  ctGRe_ctj8: {pois: [ctGRe, ctj8], curves: [profiled, frozen], points: 15}
  ctGIm_cQj18: {pois: [ctGIm, cQj18], curves: [profiled, frozen], points: 15}
  ctGIm_cQj38: {pois: [ctGIm, cQj38], curves: [profiled, frozen], points: 15}
  ctGIm_ctj8: {pois: [ctGIm, ctj8], curves: [profiled, frozen], points: 15}
  cQj18_cQj38: {pois: [cQj18, cQj38], curves: [profiled, frozen], points: 15}
  cQj18_ctj8: {pois: [cQj18, ctj8], curves: [profiled, frozen], points: 15}
  cQj38_ctj8: {pois: [cQj38, ctj8], curves: [profiled, frozen], points: 15}
