"""`python -m metrompc.service.api.openapi > docs/openapi.json` writes the API's description."""

import json

from metrompc.service.app import bare_app

if __name__ == "__main__":
    print(json.dumps(bare_app().openapi(), indent=1))
