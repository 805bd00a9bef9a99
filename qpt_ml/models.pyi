# In a checkout, models/ lies beside this package. Once installed, it takes this file's place.
from models import DNNQPT as DNNQPT
from models import VEAPT as VEAPT
from models import VQC as VQC
