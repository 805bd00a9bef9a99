from .frequencies import FrequencyDataModule as FrequencyDataModule
from .pairs import PairsDataModule as PairsDataModule
from .pool import PoolDataModule as PoolDataModule
