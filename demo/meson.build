executable('relay', 'relay.c', dependencies: shardns_dep)
