"""Train a model: ``python train.py model=dnn_qpt``. The same as ``qpt-ml train``."""

import sys

from qpt_ml.cli.train import train

if __name__ == "__main__":
    train(sys.argv[1:])
