"""Runs each line of standard input, a JSON list of a method and its arguments, on redis-py's cluster or Sentinel client."""
import json
import logging
import sys

from redis import Redis
from redis.cluster import ClusterNode, RedisCluster
from redis.sentinel import Sentinel

# redis-py logs a stack trace for each redirect.
logging.disable()
addresses = [(host, int(port)) for host, port in (arg.split(":") for arg in sys.argv[2:])]
if sys.argv[1] in ("master_for", "slave_for"):
    client = getattr(Sentinel(addresses), sys.argv[1])("mymaster", decode_responses=True)
else:
    if sys.argv[1] == "cache":
        from redis.cache import CacheConfig

        nodes = [ClusterNode(*address) for address in addresses]
        options = {"protocol": 3, "cache_config": CacheConfig()}
    else:
        # Version 4.3 fails to copy its own settings whenever it has to dial a startup node after it has started.
        nodes = [ClusterNode(*address, redis_connection=Redis(*address)) for address in addresses]
        options = {}
    client = RedisCluster(startup_nodes=nodes, dynamic_startup_nodes=False, decode_responses=True, **options)
for line in sys.stdin:
    method, *args = json.loads(line)
    try:
        outcome = {"reply": getattr(client, method)(*args)}
    except Exception as error:
        outcome = {"error": repr(error)}
    print(json.dumps(outcome), flush=True)
