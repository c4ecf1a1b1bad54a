<?xml version="1.0" encoding="utf-8"?>
<users>
  <row Id="1" DisplayName="user1" Reputation="101" />
  <row Id="2" DisplayName="user2" Reputation="2450" />
</users>
