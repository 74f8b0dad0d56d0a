#include "resolver/state.h"

#include "resolver/fakeip_service.h"
#include "resolver/internal.h"
#include "store/saved_rdrc.h"

enum {
	/** Changes gather for this long, so that the store gets few, full batches. */
	PUMP_EVERY_MS = 10,
	PUMP_BACKLOG_MS = 1,
};

void resolver_attach_fakeip(struct resolver *resolver, struct fakeip_family *inet4,
			    struct fakeip_family *inet6)
{
	resolver->fakeip = fakeip_service_new(resolver, inet4, inet6);
}

struct rdrc *resolver_rdrc(struct resolver *resolver)
{
	return resolver->rdrc;
}

void resolver_attach_saved_rdrc(struct resolver *resolver, struct saved_rdrc *saved)
{
	resolver->saved_rdrc = saved;
}

/** @return When to call again. Any turn may have changed something, so a pump follows each. */
static uint64_t pump(struct resolver *resolver)
{
	struct fakeip_service *fakeip = resolver->fakeip;

	if (!resolver->saved_rdrc && !(fakeip && fakeip_service_is_saved(fakeip)))
		return UINT64_MAX;
	if (resolver->now_ms < resolver->pump_at_ms &&
	    !(fakeip && fakeip_service_is_pressing(fakeip)))
		return resolver->pump_at_ms;

	bool more = fakeip && fakeip_service_pump(fakeip);

	more |= resolver->saved_rdrc && saved_rdrc_pump(resolver->saved_rdrc, resolver->now_ms);
	resolver->pump_at_ms = resolver->now_ms + (more ? PUMP_BACKLOG_MS : PUMP_EVERY_MS);
	return more ? resolver->pump_at_ms : UINT64_MAX;
}

uint64_t state_run(struct resolver *resolver)
{
	uint64_t due = UINT64_MAX;

	rdrc_sweep(resolver->rdrc, resolver->now_ms);
	counter_set(&resolver->counters.rdrc_entries, rdrc_count(resolver->rdrc));
	if (resolver->fakeip)
		due = fakeip_service_run(resolver->fakeip);

	uint64_t next_pump = pump(resolver);

	return MIN(due, next_pump);
}

bool resolver_job_look_up_fakeip(void *owner, void *fakeip_lookup_job)
{
	struct fakeip_service *service = ((struct resolver *)owner)->fakeip;
	struct fakeip_lookup_job *job = fakeip_lookup_job;

	if (!job->by_address) {
		job->count = fakeip_service_find(service, job->name, job->addresses);
		return true;
	}

	const uint8_t *name = fakeip_service_holder(service, &job->addresses[0]);

	if (name)
		memcpy(job->name, name, dns_name_size(name));
	job->count = name != NULL;
	return true;
}

bool resolver_job_flush_fakeip(void *resolver, void *removed)
{
	*(size_t *)removed += fakeip_service_flush(((struct resolver *)resolver)->fakeip);
	return true;
}

bool resolver_job_flush_rdrc(void *resolver, void *removed)
{
	struct rdrc *rdrc = resolver_rdrc(resolver);

	*(size_t *)removed += rdrc_count(rdrc);
	rdrc_flush(rdrc);
	return true;
}

static bool copy_rejection(void *rdrc_copy_job, const struct rdrc_item *item)
{
	struct rdrc_copy_job *job = rdrc_copy_job;
	struct rdrc_line line = { xstrdup(item->group_name), item->expires_ms, .type = item->type };

	memcpy(line.name, item->name, dns_name_size(item->name));
	VEC_PUSH(&job->lines, line);
	return job->lines.count < job->most;
}

bool resolver_job_copy_rdrc(void *owner, void *rdrc_copy_job)
{
	struct resolver *resolver = owner;

	rdrc_each(resolver->rdrc, resolver->now_ms, copy_rejection, rdrc_copy_job);
	return true;
}
