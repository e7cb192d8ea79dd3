"""A running plant over OPC UA. Only ``connection`` and ``server`` need the extra ``opcua``.

plant ◀──connection──▶ link ◀──SettleWrapper──▶ tuner ◀──journal──▶ log.csv ──advise──▶ tuner
"""
