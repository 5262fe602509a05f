# PCNtoolkit's pins differ from ours, so it runs in an environment of its own:
#   python3 -m venv .venv-pcntoolkit && .venv-pcntoolkit/bin/pip install "pcntoolkit>=1.3,<1.4"
#   normfield run -c2 normative --configfile pcntoolkit.yaml
normative:
  replicates: 20
  methods:
    pcntoolkit: {command: [.venv-pcntoolkit/bin/python, pcntoolkit_blr.py], warp: false}
    agreement: {replicates: 0}
