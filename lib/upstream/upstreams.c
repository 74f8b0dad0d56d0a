#include "upstream/upstreams.h"

#include <openssl/ssl.h>
#include <stdatomic.h>
#include <sys/resource.h>

#include "config/config.h"
#include "upstream/failover.h"
#include "upstream/roster.h"
#include "upstream/speed_check.h"
#include "upstream/trust.h"

enum {
	/* Questions in flight for a group whose servers are all down: a part of the resolver's
	 * room. */
	DEAD_GROUP_DIVISOR = 16,
	DEAD_GROUP_MIN = 16,
	DEAD_GROUP_MAX = 2048,
	SOCKETS_PER_SERVER_MIN = 8,
	SOCKETS_PER_SERVER_MAX = 512,
	SWEEP_MS = 1000,
};

struct upstreams {
	struct exchanger exchanger;
	struct roster *roster;
	struct list jobs;
	size_t resolver_count, dead_group_limit;
	struct timer sweep;
	_Atomic(struct upstream_trust *) offered_trust;
	struct upstream_context context;
};

/** Our side of an exchange. */
struct job {
	struct upstreams *upstreams;
	struct list node;
	struct exchange *exchange;
	prefetch_chain *prefetch; /**< The exchange's, so that it can be loaded unread. */
	struct group_load *load;
	struct failover *failover; /**< NULL once it has ended. */
	struct speed_check *check; /**< Optional. */
	struct exchange_result result;
	bool has_gathered;
	/** The best of the answers that stand only if nobody has better. */
	struct dns_answer *reserve;
	bool is_reserve_validated;
};

static void free_job(struct job *job)
{
	struct counter *in_flight = &job->upstreams->context.counters.in_flight;

	if (job->failover)
		failover_cancel(job->failover);
	if (job->check)
		speed_check_free(job->check);
	counter_set(in_flight, counter_get(in_flight) - 1);
	job->load->in_flight--;
	list_remove(&job->node);
	free(job->reserve);
	free(job);
}

static void report(void *owner, const struct exchange_result *result)
{
	struct job *job = owner;
	struct exchange *exchange = job->exchange;

	if (!result->answer)
		counter_inc(&job->upstreams->context.counters.failures);
	if (!result->provisional) {
		exchange->state = NULL;
		free_job(job);
	}
	exchange->finish(exchange, result);
}

/* An answer that the filters have emptied is still worth more than one that was blank. */
static void reserve(struct job *job, const struct config_server *server,
		    struct exchange_result result)
{
	if (job->reserve && (result.doubtful || !job->result.doubtful))
		return;
	free(job->reserve);
	result.answer = job->reserve = dns_answer_copy(result.answer);
	job->result = result;
	job->is_reserve_validated = server->validating;
}

static enum failover_verdict on_answer(void *owner, const struct config_server *server,
				       const struct dns_response *response)
{
	struct job *job = owner;
	uint16_t type = job->exchange->question->type;
	bool had_data = !dns_answer_lacks(response->answer, type);
	struct exchange_result result = exchange_screen(job->exchange, server, response);

	if (!result.answer)
		return FAILOVER_REJECTED;
	if (result.doubtful || (had_data && result.negative)) {
		reserve(job, server, result);
		return FAILOVER_RESERVED;
	}
	if (job->check) {
		job->has_gathered = true;
		speed_check_add(job->check, &result);
		return FAILOVER_GATHERED;
	}
	job->result = result;
	return FAILOVER_ACCEPTED;
}

static void on_end(void *owner, const struct exchange_result *failure)
{
	struct job *job = owner;
	struct exchange_result result = job->result;
	struct dns_answer *reserved = job->reserve;
	bool is_overruled =
		failure->final || (failure->from_validating && result.answer == reserved &&
				   !job->is_reserve_validated);

	job->failover = NULL;
	if (job->has_gathered && !failure->final) {
		speed_check_close(job->check);
		return;
	}
	job->reserve = NULL; /* The job goes before the result is given. */
	report(job, result.answer && !is_overruled ? &result : failure);
	free(reserved);
}

static void on_overdue(void *owner, bool awaits_validating)
{
	struct exchange *exchange = ((struct job *)owner)->exchange;

	exchange->overdue(exchange, awaits_validating);
}

static bool prefetch(const void *object, unsigned depth)
{
	const struct job *job = object;

	if (depth > 0)
		return job->prefetch && job->prefetch(job->exchange, depth - 1);
	prefetch_span(job, job + 1);
	return true;
}

static void adopt_trust(struct upstreams *upstreams)
{
	if (LIKELY(!atomic_load_explicit(&upstreams->offered_trust, memory_order_relaxed)))
		return;
	struct upstream_trust *old = upstreams->context.trust;

	upstreams->context.trust = atomic_exchange(&upstreams->offered_trust, NULL);
	if (!upstream_trust_equal(old, upstreams->context.trust))
		roster_reconnect_encrypted(upstreams->roster);
	upstream_trust_release(old);
}

static bool has_room(struct upstreams *upstreams, const struct config_group *group,
		     const struct group_load *load)
{
	if (load->in_flight < upstreams->dead_group_limit)
		return true;
	VEC_FOREACH(server, &group->servers)
		if (!remote_is_down(roster_server(upstreams->roster, *server)))
			return true;
	return false;
}

static int start_exchange(struct exchanger *exchanger, struct exchange *exchange)
{
	static const struct failover_handler handler = { on_answer, on_end, on_overdue, prefetch };
	struct upstreams *upstreams = CONTAINER_OF(exchanger, struct upstreams, exchanger);
	struct upstream_context *context = &upstreams->context;
	const struct config_group *group = exchange->group;
	struct group_load *load = roster_group(upstreams->roster, group);

	if (!has_room(upstreams, group, load)) {
		counter_inc(&context->counters.busy);
		return -EBUSY;
	}
	struct job *job = xmalloc(sizeof(*job));

	*job = (struct job){ .upstreams = upstreams,
			     .exchange = exchange,
			     .prefetch = exchange->prefetch,
			     .load = load };
	exchange->state = job;
	list_append(&upstreams->jobs, &job->node);
	load->in_flight++;
	counter_inc(&context->counters.in_flight);

	if (speed_check_applies(exchange->speed_check, exchange->question))
		job->check = speed_check_new(context, exchange->question, exchange->speed_check,
					     report, job);
	job->failover = failover_new(context, exchange->question, group->servers.count);
	VEC_FOREACH(server, &group->servers)
		failover_add_server(job->failover, roster_server(upstreams->roster, *server),
				    *server);
	failover_start(job->failover,
		       (struct failover_options){ .ask_all = job->check != NULL,
						  .validating_only = exchange->validating_only,
						  .sparing = exchange->sparing,
						  .persists = exchange->overdue != NULL },
		       &handler, job);
	return 0;
}

static void cancel_exchange(struct exchanger *exchanger UNUSED, struct exchange *exchange)
{
	if (exchange->state)
		free_job(exchange->state);
	exchange->state = NULL;
}

static void on_sweep(void *argument)
{
	struct upstreams *upstreams = argument;

	adopt_trust(upstreams);
	roster_sweep(upstreams->roster, network_now_ms(upstreams->context.network));
	timer_set(&upstreams->sweep, SWEEP_MS);
}

/* Half of the process's descriptors, shared among all servers of all resolvers. */
static unsigned sockets_per_server(const struct config *config, size_t resolvers)
{
	struct rlimit limit = { 0 };

	getrlimit(RLIMIT_NOFILE, &limit);
	rlim_t share = limit.rlim_cur / 2 / resolvers / MAX(config->servers.count, 1);

	return (unsigned)MIN(MAX(share, SOCKETS_PER_SERVER_MIN), SOCKETS_PER_SERVER_MAX);
}

static size_t dead_group_limit(const struct config *config, size_t resolvers)
{
	size_t share = config->max_query_limit / resolvers / DEAD_GROUP_DIVISOR;

	return MIN(MAX(share, DEAD_GROUP_MIN), DEAD_GROUP_MAX);
}

static bool has_ping(const struct config_speed_check *settings)
{
	for (size_t i = 0; i < settings->method_count; i++)
		if (settings->methods[i].kind == CONFIG_PROBE_PING)
			return true;
	return false;
}

void upstreams_configure(struct upstreams *upstreams, const struct config *config)
{
	upstreams->context.edns_size = (uint16_t)config->edns_size;
	upstreams->context.sockets_per_server =
		sockets_per_server(config, upstreams->resolver_count);
	upstreams->context.timeout_ms = config->cache.upstream_timeout_ms;
	upstreams->dead_group_limit = dead_group_limit(config, upstreams->resolver_count);
	if (has_ping(&config->speed_check))
		upstreams->context.network->operations->prepare_ping(upstreams->context.network);
	adopt_trust(upstreams);
	roster_configure(upstreams->roster, config);
}

struct upstreams *upstreams_new(struct network *network, const struct config *config,
				unsigned resolver_count)
{
	struct upstreams *upstreams = xalloc_lines(sizeof(*upstreams));

	/* Now rather than at first use, because it reads OpenSSL's configuration from the disk. */
	OPENSSL_init_ssl(OPENSSL_INIT_LOAD_CONFIG, NULL);
	upstreams->exchanger = (struct exchanger){ start_exchange, cancel_exchange };
	upstreams->resolver_count = resolver_count;
	list_init(&upstreams->jobs);
	upstreams->context.network = network;
	upstreams->context.builder = dns_builder_new();
	upstreams->roster = roster_new(&upstreams->context);
	timer_init(&upstreams->sweep, network, on_sweep, upstreams);
	timer_set(&upstreams->sweep, SWEEP_MS);
	upstreams_configure(upstreams, config);
	return upstreams;
}

void upstreams_free(struct upstreams *upstreams)
{
	if (!upstreams)
		return;
	LIST_EACH(node, &upstreams->jobs)
		free_job(CONTAINER_OF(node, struct job, node));
	roster_free(upstreams->roster);
	timer_stop(&upstreams->sweep);
	dns_builder_free(upstreams->context.builder);
	upstream_trust_release(upstreams->context.trust);
	upstream_trust_release(atomic_load(&upstreams->offered_trust));
	free(upstreams);
}

struct exchanger *upstreams_exchanger(struct upstreams *upstreams)
{
	return &upstreams->exchanger;
}

void upstreams_set_trust(struct upstreams *upstreams, struct upstream_trust *trust)
{
	upstream_trust_retain(trust);
	upstream_trust_release(atomic_exchange(&upstreams->offered_trust, trust));
}

void upstreams_flush(struct upstreams *upstreams)
{
	adopt_trust(upstreams);
	upstreams->context.network->operations->flush(upstreams->context.network);
}

const struct upstream_counters *upstreams_counters(const struct upstreams *upstreams)
{
	return &upstreams->context.counters;
}

size_t upstreams_server_stats(const struct upstreams *upstreams, struct upstream_stats **out)
{
	return roster_stats(upstreams->roster, out);
}

void upstreams_observe(struct upstreams *upstreams, upstream_observer *observer, void *context)
{
	upstreams->context.observer = observer;
	upstreams->context.observer_context = context;
}
