from .dnn_qpt import DNNQPT as DNNQPT
from .veapt import VEAPT as VEAPT
from .vqc import VQC as VQC
