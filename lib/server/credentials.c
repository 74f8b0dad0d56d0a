#include "server/credentials.h"

#include <stdlib.h>
#include <unistd.h>

#include "config/config.h"
#include "control/secret.h"
#include "listen/listeners.h"
#include "server/defence.h"
#include "upstream/trust.h"

static void report(struct diag *diag, const struct config_place *place, const char *path,
		   const struct error *error)
{
	bool is_closed = access(path, R_OK) < 0 && errno == EACCES;

	diag_report(diag, is_closed ? DIAG_WARNING : DIAG_ERROR, place->file, place->line, "%s",
		    error->text);
}

static void check_secret(struct diag *diag, const struct config_place *place, const char *path)
{
	struct error error;
	char *secret = path ? secret_read(path, &error) : NULL;

	if (path && !secret)
		report(diag, place, path, &error);
	free(secret);
}

static void check_cookie_secret(struct diag *diag, const struct config_path *file)
{
	struct dns_cookie_secrets secrets;
	struct error error;

	if (file->path && defence_read_secrets(file->path, &secrets, &error) < 0)
		report(diag, &file->place, file->path, &error);
}

void credentials_check(const struct config *config, struct diag *diag)
{
	listeners_check(config, diag);
	upstream_trust_check(config, diag);
	VEC_FOREACH(control, &config->controls)
		check_secret(diag, &control->place, control->secret_file);
	check_secret(diag, &config->http.place, config->http.secret_file);
	if (config->cookies)
		check_cookie_secret(diag, &config->cookie_secret_file);
}
