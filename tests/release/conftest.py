from tests.service.conftest import no_settings_from_outside, redis_server

__all__ = ["no_settings_from_outside", "redis_server"]
