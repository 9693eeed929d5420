"""The engine: how a config of stages becomes one native call for each push. It imports no stage."""
