# Paste this at https://api.slack.com/apps under "Create New App", "From a manifest".
# docs/security.md says what each scope is for; docs/deployment.md has the changes for HTTP mode.
_metadata:
  major_version: 1
display_information:
  name: Genie
  description: Ask your data a question. Get the answer, its SQL and the rows, in the thread.
  background_color: "#1b3139"
features:
  bot_user:
    display_name: genie
    always_online: true
  app_home:
    home_tab_enabled: true
    messages_tab_enabled: true
    messages_tab_read_only_enabled: false
  slash_commands:
    - command: /genie
      description: Ask a data question, or re-run or watch an answer
      usage_hint: "<question> | rerun [name] | save | watch | schedule | help"
      should_escape: false
  shortcuts:
    - type: message
      name: Run again
      callback_id: rerun
      description: Run this answer's SQL again and see what changed
oauth_config:
  scopes:
    bot:
      - app_mentions:read
      - channels:history
      - channels:read
      - chat:write
      - commands
      - files:write
      - groups:history
      - groups:read
      - im:history
      - im:write
      - mpim:history
      - mpim:read
      - usergroups:read
      - users:read
settings:
  socket_mode_enabled: true
  token_rotation_enabled: false
  org_deploy_enabled: false
  interactivity:
    is_enabled: true
  event_subscriptions:
    bot_events:
      - app_home_opened
      - app_mention
      - message.channels
      - message.groups
      - message.im
      - message.mpim
