#include "server/feature.h"

extern const struct feature core_feature;
extern const struct feature cache_feature;
extern const struct feature reload_feature;
extern const struct feature policy_feature;
extern const struct feature state_feature;

const struct feature *const server_features[] = {
	&core_feature, &cache_feature, &reload_feature, &policy_feature, &state_feature,
};

const size_t server_feature_count = ARRAY_SIZE(server_features);
