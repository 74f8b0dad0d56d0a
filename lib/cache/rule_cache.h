/*
 * rule.cache: the upstream group that last answered for each list entry. One for each resolver
 * thread. Its contents belong to one policy and are cleared with it. The least recently
 * used rule goes when it is full.
 */
#pragma once

#include "base/hash_index.h"
#include "base/list.h"

struct config_group;

struct rule_hint {
	struct list order;
	uint64_t rule_id;
	uint64_t noted_ms;
	const struct config_group *group;
};

struct rule_cache {
	struct hash_index index;
	struct list order; /**< Of struct rule_hint, oldest first. */
	size_t capacity;
};

void rule_cache_init(struct rule_cache *cache, size_t capacity);
void rule_cache_deinit(struct rule_cache *cache);

/** NULL if the rule has no hint. */
const struct config_group *rule_cache_find(const struct rule_cache *cache, uint64_t rule_id);
void rule_cache_note(struct rule_cache *cache, uint64_t rule_id, const struct config_group *group,
		     uint64_t now_ms);
