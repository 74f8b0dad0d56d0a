#include "store/layout.h"

#include <stdio.h>

#include "base/alloc.h"
#include "base/hash.h"

static const struct {
	const char *name;
	bool sealed;
} buckets[BUCKET_UNKNOWN] = {
	[BUCKET_SELECTED] = { "selected", false },
	[BUCKET_GROUP_EXPAND] = { "group_expand", false },
	[BUCKET_CLASH_MODE] = { "clash_mode", false },
	[BUCKET_RULE_SET] = { "rule_set", true },
	[BUCKET_RDRC] = { "rdrc2", false },
	[BUCKET_FAKEIP_ADDRESS] = { "fakeip_address", false },
	[BUCKET_FAKEIP_DOMAIN4] = { "fakeip_domain4", false },
	[BUCKET_FAKEIP_DOMAIN6] = { "fakeip_domain6", false },
	[BUCKET_FAKEIP_ORDER4] = { "fakeip_order4", true },
	[BUCKET_FAKEIP_ORDER6] = { "fakeip_order6", true },
	[BUCKET_FAKEIP_METADATA] = { "fakeip_metadata", true },
};

char *layout_prefix(const char *cache_id)
{
	struct strbuf prefix = { 0 };

	if (!*cache_id)
		return xstrdup("");
	strbuf_add_text(&prefix, "@");
	for (const char *at = cache_id; *at; at++)
		strbuf_printf(&prefix, *at == '/' || *at == '%' ? "%%%02X" : "%c", *at);
	strbuf_add_text(&prefix, "/");
	return prefix.data;
}

bool layout_name(const char *prefix, enum bucket bucket, const char *sub,
		 char name[STORE_KEY_MAX + 1])
{
	return snprintf(name, STORE_KEY_MAX + 1, "%s%s%s%s", prefix, buckets[bucket].name,
			*sub ? "/" : "", sub) <= STORE_KEY_MAX;
}

struct bucket_name layout_parse(const char *name)
{
	const char *prefix_end = *name == '@' ? strchr(name, '/') : NULL;
	const char *start = prefix_end ? prefix_end + 1 : name;
	const char *end = strchrnul(start, '/');
	struct bucket_name parts = { { name, (size_t)(start - name) },
				     BUCKET_UNKNOWN,
				     *end ? end + 1 : end };

	for (enum bucket bucket = 0; bucket < BUCKET_UNKNOWN; bucket++)
		if (bytes_equal((struct bytes){ start, (size_t)(end - start) },
				bytes_of_text(buckets[bucket].name)) &&
		    (bucket == BUCKET_RDRC ? *parts.sub != '\0' : *end == '\0'))
			parts.bucket = bucket;
	return parts;
}

bool layout_is_sealed(enum bucket bucket)
{
	return bucket != BUCKET_UNKNOWN && buckets[bucket].sealed;
}

uint64_t layout_seal(struct bytes key, struct bytes value)
{
	return hash_stable(hash_stable(0, key.data, key.size), value.data, value.size);
}
