#include "base/alloc.h"
#include "config/config.h"
#include "resolver/name_tree.h"
#include "thread/spool.h"
#include "worker/internal.h"

enum {
	SPOOL_SIZE = 16384,
	REFUSALS_HELD = 64,
	SPARES_PER_LULL = 2,
	GATHER_BURST_LEAST = 8, /* A smaller one means that there is time to spare. */
	GATHER_QUERIES_MAX = 8 * WORKER_BURST,
	GATHER_REQUESTS_MAX = WORKER_BURST / 2,
};

static void take_policy(struct worker *worker, const struct policy *policy)
{
	const struct config *config = policy_config(policy);

	policy_retain(policy);
	worker->policy = policy;
	worker->scratch = policy_scratch_new(policy);
	worker->view_memos[0] = worker->view_memos[1] = (struct view_memo){ .listener = -1 };
	worker->view_count_max = MAX(worker->view_count_max, policy_view_count(policy));
	worker->settings = (struct worker_settings){
		.edns_size = (uint16_t)config->edns_size,
		.prefetch = config->cache.prefetch,
		.rotate_addresses = config->rotate_addresses,
		.stale_from_shard = config->cache.expired_client_timeout_ms == 0,
		.stale_ttl = MIN(config->cache.expired_reply_ttl, config->reply_ttl_max),
		.stale_max_age = config->cache.expired_max_age,
		.reply_ttl_max = config->reply_ttl_max,
		.local_ttl = config->local_ttl,
		.ttl_caps = { config->reply_ttl_max,
			      MIN(config->fakeip.ttl, config->reply_ttl_max) },
	};
}

static void drop_policy(struct worker *worker)
{
	policy_scratch_free(worker->scratch);
	policy_release(worker->policy);
}

bool worker_job_add_list_matches(void *owner, void *argument)
{
	const struct worker *worker = owner;
	struct list_matches *matches = argument;
	const struct config *ours = policy_config(worker->policy);
	const struct config *theirs = policy_config(matches->policy);
	size_t count = theirs->domain_sets.count;

	for (size_t from = 0; from < ours->domain_sets.count; from++) {
		/* A list is mostly where it was, so the search starts there. */
		for (size_t i = 0; i < count && worker->list_matches[from] > 0; i++) {
			size_t to = (from + i) % count;

			if (strcmp(ours->domain_sets.items[from].name,
				   theirs->domain_sets.items[to].name) == 0) {
				matches->counts[to] += worker->list_matches[from];
				break;
			}
		}
	}
	return true;
}

void worker_next_generation(struct worker *worker)
{
	worker->view_memos[0] = worker->view_memos[1] = (struct view_memo){ .listener = -1 };
	/* Once the count wraps, an old entry could pass for a current one. */
	if (++worker->generation == 0)
		shard_clear(&worker->shard);
}

bool worker_job_adopt(void *owner, void *policy)
{
	struct worker *worker = owner;
	struct list_matches kept = { .policy = policy };

	worker_job_add_list_matches(worker, &kept);
	memcpy(worker->list_matches, kept.counts, sizeof(kept.counts));
	drop_policy(worker);
	take_policy(worker, policy);
	memset(worker->recent_list_hits, 0, sizeof(worker->recent_list_hits));
	worker_next_generation(worker);
	return true;
}

struct worker *worker_new(const struct worker_setup *setup)
{
	/* Fresh pages, so that most of them are first touched by the worker's own thread. */
	struct worker *worker = xalloc_pages(sizeof(*worker));

	doorbell_init(&worker->doorbell);
	mailbox_init(&worker->mailbox, &worker->doorbell);
	shard_init(&worker->shard, setup->shard);
	take_policy(worker, setup->policy);
	worker->index = (uint16_t)setup->index;
	worker->reports_due = TICK_NEVER;
	worker->simd = simd_best;
	worker->query_events = spool_new(SPOOL_SIZE, sizeof(struct query_event));
	worker->list_hits = spool_new(SPOOL_SIZE, sizeof(struct list_hit_event));
	worker->refusals = spool_new(REFUSALS_HELD, sizeof(struct refusal_event));
	worker->pressure.overflow = xalloc_pages(sizeof(*worker->pressure.overflow));
	worker->resolver_count = setup->resolver_count;
	worker->resolvers = xalloc_lines(setup->resolver_count * sizeof(*worker->resolvers));
	for (unsigned i = 0; i < setup->resolver_count; i++)
		worker->resolvers[i].link =
			resolver_connect(setup->resolvers[i], &worker->doorbell);
	return worker;
}

void worker_free(struct worker *worker)
{
	spool_free(worker->query_events);
	spool_free(worker->list_hits);
	spool_free(worker->refusals);
	for (unsigned i = 0; i < worker->resolver_count; i++)
		free(worker->resolvers[i].limited);
	free_pages(worker->pressure.overflow, sizeof(*worker->pressure.overflow));
	VEC_FOREACH(spare, &worker->pressure.spares)
		free(*spare);
	VEC_FREE(&worker->pressure.spares);
	free(worker->resolvers);
	dns_builder_free(worker->builder);
	drop_policy(worker);
	shard_deinit(&worker->shard);
	doorbell_deinit(&worker->doorbell);
	free_pages(worker, sizeof(*worker));
}

void worker_attach(struct worker *worker, struct packet_source *source)
{
	worker->source = source;
	worker->builder = dns_builder_new();
	floods_add_spares(worker, source->backlog_max);
}

void worker_find_view(const struct worker *worker, const struct packet *packet,
		      struct view_memo *memo)
{
	struct view_range range =
		policy_find_view(worker->policy, packet->listener, &packet->client);

	if (UNLIKELY(worker->overlay) && worker->overlay->singles_out) {
		range.first = range.last = ip_number(&packet->client);
		if (worker->overlay->singles_out(worker->overlay, &packet->client))
			range.view |= VIEW_SINGLED_OUT;
	}
	*memo = (struct view_memo){ range.first, range.last - range.first, packet->listener,
				    range.view };
}

void worker_reply(struct worker *worker, struct packet *packet, const struct dns_query *query,
		  const struct dns_reply *reply)
{
	uint16_t edns_size = worker->settings.edns_size;
	size_t limit = packet->room;
	struct dns_reply named;

	if (UNLIKELY(query->reply_options & DNS_REPLY_NSID) && worker->identity) {
		named = *reply;
		named.nsid = worker->identity->name;
		reply = &named;
	}
	if (LIKELY(packet->transport == TRANSPORT_UDP))
		limit = MIN(limit, MAX(MIN(query->udp_size, edns_size), (size_t)DNS_UDP_CLASSIC));
	packet->size = (uint16_t)dns_write_reply(packet->message, query, reply, limit, edns_size);
	packet->fate = PACKET_REPLY;
	if (UNLIKELY(load_be16(packet->message + DNS_AT_FLAGS) & DNS_FLAG_TC))
		counter_inc(&worker->counters.truncated);
	if (UNLIKELY(reply->answer->rcode == DNS_SERVFAIL))
		counter_inc(&worker->counters.servfail);
}

void worker_reply_truncated(struct worker *worker, struct packet *packet,
			    const struct dns_query *query)
{
	worker_reply(worker, packet, query,
		     &(struct dns_reply){ .answer = dns_answer_empty(DNS_NOERROR) });
	store_be16(packet->message + DNS_AT_FLAGS,
		   load_be16(packet->message + DNS_AT_FLAGS) | DNS_FLAG_TC);
	counter_inc(&worker->counters.truncated);
}

void worker_flush(struct worker *worker)
{
	if (!worker->has_unsent)
		return;
	worker->has_unsent = false;
	worker->gathered = (struct gathering){ 0 };
	for (unsigned i = 0; i < worker->resolver_count; i++)
		worker->has_unsent |= !channel_flush(worker->resolvers[i].link.to_resolver);
}

/* Waking a resolver costs a system call on each side, so a few misses wait for a few more. */
void worker_flush_or_gather(struct worker *worker, unsigned burst_size)
{
	struct gathering *gathered = &worker->gathered;

	gathered->queries += burst_size;
	gathered->goes_on = burst_size >= GATHER_BURST_LEAST &&
			    gathered->queries < GATHER_QUERIES_MAX &&
			    gathered->requests < GATHER_REQUESTS_MAX;
	if (!gathered->goes_on)
		worker_flush(worker);
}

bool worker_poll(struct worker *worker, uint64_t now)
{
	worker_set_time(worker, now);

	bool worked = inbox_receive(worker);

	if (UNLIKELY(mailbox_has_work(&worker->mailbox))) {
		mailbox_run(&worker->mailbox, worker);
		worked = true;
	}
	if (UNLIKELY(worker->now >= worker->reports_due))
		hits_send_reports(worker);
	if (!worker->gathered.goes_on)
		worker_flush(worker);
	worker->gathered.goes_on = false;
	counter_set(&worker->counters.shard_entries, worker->shard.index.count);
	return worked;
}

void worker_note_lull(struct worker *worker)
{
	floods_note_burst(worker, 0, 0);
	floods_add_spares(worker, SPARES_PER_LULL);
}

bool worker_may_sleep(struct worker *worker)
{
	if (worker->reports_due != TICK_NEVER)
		hits_send_reports(worker);
	worker_flush(worker);
	doorbell_arm(&worker->doorbell);

	bool idle = !worker->has_unsent && !mailbox_has_work(&worker->mailbox);

	for (unsigned i = 0; idle && i < worker->resolver_count; i++)
		idle = channel_is_empty(worker->resolvers[i].link.to_worker);
	if (!idle)
		doorbell_disarm(&worker->doorbell);
	return idle;
}

void worker_woke(struct worker *worker)
{
	doorbell_disarm(&worker->doorbell);
	doorbell_silence(&worker->doorbell);
}

int worker_wake_fd(const struct worker *worker)
{
	return worker->doorbell.fd;
}

struct doorbell *worker_doorbell(struct worker *worker)
{
	return &worker->doorbell;
}

void worker_wake(struct worker *worker)
{
	doorbell_ring_always(&worker->doorbell);
}

struct worker_counters *worker_counters(struct worker *worker)
{
	return &worker->counters;
}

struct mailbox *worker_mailbox(struct worker *worker)
{
	return &worker->mailbox;
}
