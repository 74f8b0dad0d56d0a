/* A resolver's part of the state: FakeIP on resolver 0, and rejected responses on each. */
#pragma once

#include "base/vec.h"
#include "dns/name.h"

struct fakeip_family;
struct resolver;
struct saved_rdrc;

/* Before the resolver's thread starts. What it is given is borrowed until that thread stops. */

void resolver_attach_fakeip(struct resolver *resolver, struct fakeip_family *inet4,
			    struct fakeip_family *inet6);
struct rdrc *resolver_rdrc(struct resolver *resolver);
void resolver_attach_saved_rdrc(struct resolver *resolver, struct saved_rdrc *saved);

/* Steps for its mailbox, as in resolver/jobs.h. */

/** Finds the addresses of `name` or, with `by_address`, the name of the first of `addresses`. */
struct fakeip_lookup_job {
	bool by_address;
	uint8_t name[DNS_NAME_MAX];
	struct ip addresses[2];
	size_t count; /**< The result: how many of `addresses` belong to `name`. */
};

bool resolver_job_look_up_fakeip(void *resolver, void *fakeip_lookup_job);

/* These two add the number of entries that they removed to a size_t. */
bool resolver_job_flush_fakeip(void *resolver, void *removed);
bool resolver_job_flush_rdrc(void *resolver, void *removed);

struct rdrc_line {
	char *group_name; /**< The caller frees it. */
	uint64_t expires_ms;
	uint16_t type;
	uint8_t name[DNS_NAME_MAX];
};

/** Appends the newest rejections until there are `most` lines. */
struct rdrc_copy_job {
	size_t most;
	VEC(struct rdrc_line) lines;
};

bool resolver_job_copy_rdrc(void *resolver, void *rdrc_copy_job);
