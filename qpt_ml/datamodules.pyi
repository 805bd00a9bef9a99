# In a checkout, datamodules/ lies beside this package. Once installed, it takes this file's place.
from datamodules import FrequencyDataModule as FrequencyDataModule
from datamodules import PairsDataModule as PairsDataModule
from datamodules import PoolDataModule as PoolDataModule
