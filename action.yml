name: lake-cache
description: Restores a Lean project's build from a lake-cache server, and uploads what the job builds, as it goes.
branding:
  icon: download-cloud
  color: blue

inputs:
  url:
    description: The server's address. One that only lake-cache.toml names is sent no credential.
  name:
    description: The cache's name on that server.
  scope:
    description: Untrusted scopes, separated by white space. The first is written, and all are read. An OIDC rule sets its own.
  pr:
    description: The numbers of other pull requests whose builds to read, such as the base of a stacked one.
  token:
    description: "A token, from a secret. Leave it out and grant `id-token: write` to sign in with GitHub's OIDC token."
  oidc-audience:
    description: The audience of the OIDC token, if it is not the server's address.
  signing-key:
    description: The key that signs uploads, from a secret.
  trusted-keys:
    description: Public keys. Only entries that one of them signed are restored.
  client-sha256:
    description: The checksum of a one-file client that the server has. It saves building one when the Action is not used at a release.
  working-directory:
    description: The folder of the Lake project.
    default: "."
  targets:
    description: Modules, files, folders or `--package NAME`, separated by white space. By default, everything.
  share:
    description: "`true` builds the default targets in this step, divided among all the jobs that do so. `plan` restores nothing, and only sets `jobs`."
    default: "false"
  upload:
    description: Whether to upload what the job builds, even if the build fails.
    default: "true"
  watch:
    description: Whether to upload while later steps build. Otherwise all waits for the job's end, and a job that is killed saves nothing.
    default: "true"
  strict:
    description: Whether a server or network failure fails the job. Otherwise it is a warning.
    default: "false"

outputs:
  restored:
    description: How many modules were restored.
  missed:
    description: How many modules the cache could not supply.
  jobs:
    description: "With `share: plan`, a JSON list for a matrix, with one number for each job that is worth starting."
  saved-seconds:
    description: How long the restored modules took to build. Empty if none of them was timed.

runs:
  using: node24
  main: action/restore.js
  post: action/upload.js
  post-if: always()
