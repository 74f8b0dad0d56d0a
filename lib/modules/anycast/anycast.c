/* Keeps the routes of the service addresses while the server wants queries; drain and undrain. */
#include <unistd.h>

#include "base/log.h"
#include "base/problem.h"
#include "dataplane/dataplane.h"
#include "server/health.h"
#include "server/module.h"
#include "thread/ticker.h"

enum {
	UPDATE_INTERVAL_MS = 100,
	/* Checking wakes every thread, so it is done less often than the ports are followed. */
	UPDATES_PER_CHECK = 5,
	CHECK_TIMEOUT_MS = 2000,
	/* How long the routers get to follow a withdrawal before the server stops answering. */
	WITHDRAWAL_SECONDS = 1,
};

PROBLEM_KIND(anycast_failing,
	     "Check that the server has CAP_NET_ADMIN and that its TAP device is up.");

struct anycast {
	struct ticker *ticker;
	uint64_t updates;     /* The ticker's. */
	pthread_mutex_t lock; /* Over the routes and what follows. */
	bool healthy, leaving;
};

extern const struct module anycast_module;

static struct anycast *anycast_of(const struct server *server)
{
	return module_state(server, &anycast_module);
}

/* Brings the routes into line with the server's state. */
static int update_routes(struct server *server, struct error *error)
{
	struct anycast *anycast = anycast_of(server);

	if (!anycast)
		return 0;
	pthread_mutex_lock(&anycast->lock);
	unsigned before = dataplane_announced(server->dataplane);
	int result = dataplane_announce(server->dataplane,
					anycast->healthy && !anycast->leaving && !server->draining,
					error);
	unsigned after = dataplane_announced(server->dataplane);

	if (after != before)
		log_notice("service addresses announced: %u", after);
	problem_track(&anycast_failing_problem, "", result, error);
	pthread_mutex_unlock(&anycast->lock);
	return result;
}

static void check_health(struct server *server)
{
	struct anycast *anycast = anycast_of(server);
	struct error error;
	bool healthy = health_check_threads(server, CHECK_TIMEOUT_MS, &error) == 0;

	pthread_mutex_lock(&anycast->lock);
	if (anycast->healthy && !healthy)
		log_error("withdrawing the service addresses: %s", error.text);
	anycast->healthy = healthy;
	pthread_mutex_unlock(&anycast->lock);
}

static uint64_t follow_health(void *server)
{
	struct error logged;

	if (anycast_of(server)->updates++ % UPDATES_PER_CHECK == 0)
		check_health(server);
	update_routes(server, &logged);
	return UPDATE_INTERVAL_MS;
}

static bool has_service_addresses(const struct config *config)
{
	VEC_FOREACH(port, &config->ports)
		if (port->service_ips.count)
			return true;
	return false;
}

static void start_announcing(struct server *server)
{
	if (!has_service_addresses(server->boot_config))
		return;
	module_set_state(server, &anycast_module, xcalloc(1, sizeof(*anycast_of(server))));
	pthread_mutex_init(&anycast_of(server)->lock, NULL);
	anycast_of(server)->ticker = ticker_start("anycast", follow_health, server);
}

static void leave(struct server *server)
{
	struct anycast *anycast = anycast_of(server);
	struct error logged;

	if (!anycast)
		return;
	pthread_mutex_lock(&anycast->lock);
	bool was_announcing = dataplane_announced(server->dataplane) > 0;

	anycast->leaving = true;
	pthread_mutex_unlock(&anycast->lock);
	update_routes(server, &logged);
	ticker_stop(anycast->ticker);
	if (was_announcing)
		sleep(WITHDRAWAL_SECONDS);
}

static void release(struct server *server)
{
	free(anycast_of(server));
}

static int set_draining(struct server *server, bool draining, struct error *error)
{
	if (atomic_exchange(&server->draining, draining) != draining)
		log_notice("%s", draining ? "draining" : "no longer draining");
	return update_routes(server, error);
}

static int command_drain(struct control_call *call, struct error *error)
{
	return set_draining(call->context, true, error);
}

static int command_undrain(struct control_call *call, struct error *error)
{
	return set_draining(call->context, false, error);
}

static void add_stats(struct server *server, struct stat_sink *sink)
{
	sink->add(sink, "announced_routes", "Service addresses offered to the routing daemon",
		  STAT_GAUGE, server->dataplane ? dataplane_announced(server->dataplane) : 0);
}

static const struct control_command commands[] = {
	{ "drain", "", "withdraw the anycast routes and fail health checks, but go on answering", 0,
	  0, command_drain, CONTROL_CHANGES },
	{ "undrain", "", "ask for queries again", 0, 0, command_undrain, CONTROL_CHANGES },
	{ 0 },
};

const struct module anycast_module = {
	.serve = start_announcing,
	.cancel = leave,
	.close = release,
	.stats = add_stats,
	.commands = commands,
};
