import os, json
_K = json.loads(os.environ.get("KN", "{}"))
def X(k, v): return _K.get(k, v)
